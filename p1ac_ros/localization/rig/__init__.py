"""Checking a rig's cameras, each against the map and all against each other."""
