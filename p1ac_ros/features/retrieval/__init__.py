"""Image retrieval: one vector an image, to find the map's views that look like it."""
