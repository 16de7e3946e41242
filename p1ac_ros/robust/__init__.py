"""RANSAC, local optimization and refinement."""
