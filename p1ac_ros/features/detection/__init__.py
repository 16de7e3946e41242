"""Feature detectors, one a file."""
