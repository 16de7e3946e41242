"""What the commands tell of a map, a recording or a trajectory."""
