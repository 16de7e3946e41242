"""Recordings of several cameras, and of an IMU."""
