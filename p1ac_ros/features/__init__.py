"""Detect, describe, match, retrieve and align patches."""
