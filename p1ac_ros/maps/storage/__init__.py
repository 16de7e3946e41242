"""The map file. docs/maps.md describes each version of its format."""
