"""Recordings, trajectories and transform trees."""
