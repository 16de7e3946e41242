"""Visual odometry, for where the map is hidden or ends."""
