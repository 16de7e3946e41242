"""Adding a new visit to a map."""
