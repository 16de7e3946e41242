"""Errors, files, settings and kernel compilation: what every other package builds on."""
