"""The last steps of a build, which keep the file small."""
