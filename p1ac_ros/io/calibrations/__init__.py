"""Camera calibrations, from files and from CameraInfo messages."""
