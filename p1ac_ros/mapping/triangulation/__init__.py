"""Oriented points from matches between views with known poses."""
