"""Relocalize, track and verify."""
