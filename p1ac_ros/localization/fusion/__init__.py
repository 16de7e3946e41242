"""The continuous pose, from fixes, visual odometry and the robot's odometry."""
