"""Correcting the views' poses by bundle adjustment."""
