"""Pictures of maps and trajectories."""
