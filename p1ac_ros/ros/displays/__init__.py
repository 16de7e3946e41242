"""What the localizer draws for RViz. Nothing is drawn for a topic that has no subscriber."""
