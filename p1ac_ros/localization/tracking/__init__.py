"""A frame's pose from that of the frame before."""
