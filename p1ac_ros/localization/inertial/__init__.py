"""An IMU: its samples, what fixes teach about it, and what it then tells of a frame."""
