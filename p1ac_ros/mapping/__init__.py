"""Building a map from posed images. A robot that only localizes needs none of this."""
