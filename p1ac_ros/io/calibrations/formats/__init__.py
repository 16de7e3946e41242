"""Each format of calibration file as the entries of ROS's YAML: text, and lists of text.

A reader gives the file's cameras by name, or its only one under the empty name.
"""
