"""A frame's pose from nothing."""
