"""The oriented-point map and its file: all that a robot needs of maps."""
