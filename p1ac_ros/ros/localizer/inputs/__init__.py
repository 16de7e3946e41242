"""What the localizer node subscribes to: the cameras, the IMU, the map and TF."""
