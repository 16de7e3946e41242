"""Text tables, such as trajectories and image indexes."""
