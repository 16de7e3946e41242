"""Poses, camera models and affine correspondences."""
