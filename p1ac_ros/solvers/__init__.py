"""Minimal solvers, one a file."""
