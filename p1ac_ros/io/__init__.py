"""What users have: folders, bags, videos, COLMAP models and trajectories."""
