"""Synthetic problems and a rendered room."""
