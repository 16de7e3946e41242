"""What the localizer node publishes: poses, TF and diagnostics."""
