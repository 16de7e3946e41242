"""What the localizer node subscribes to: the camera, the map and TF."""
