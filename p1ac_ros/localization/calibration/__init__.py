"""Checking the lens against the map, and the robot's odometry against the fixes."""
