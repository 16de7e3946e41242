"""Oriented points from depth images, meshes and point clouds."""
