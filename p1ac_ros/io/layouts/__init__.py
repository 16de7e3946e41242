"""The kinds of SOURCE: where each keeps its images, its calibration and its poses."""
