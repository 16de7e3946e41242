"""Aligning patches between images, which measures affine correspondences."""
