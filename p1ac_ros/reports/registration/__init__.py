"""Moving a map into another frame."""
