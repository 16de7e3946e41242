"""The one owner of the pose: a filter, its measurements, and the rule by which it takes a fix."""
