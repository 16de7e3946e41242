"""From the topics of one camera or several to frames."""
