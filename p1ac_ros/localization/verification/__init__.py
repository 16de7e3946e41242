"""Whether a pose may be published, and how certain it is."""
