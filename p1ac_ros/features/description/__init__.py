"""Descriptors of affine-normalized patches, and matching them."""
