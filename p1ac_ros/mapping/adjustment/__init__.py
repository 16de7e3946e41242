"""Correcting the views' poses: by bundle adjustment, and by closing loops."""
