"""An occupancy grid for a planner, from a map's images or from range sensors."""
