"""COLMAP models, and structure from motion through pycolmap."""
