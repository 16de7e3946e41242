# The content of a map file: V reference views, P oriented points and M observations.
# Matrices are flattened row by row. Publish it reliable and transient local.

# frame_id names the map's frame.
std_msgs/Header header

# The feature that the descriptors come from, and the length D of one descriptor:
# sift, affine-sift, affnet-hardnet or affnet-tfeat, and 128.
string feature_type
uint32 descriptor_size

# How the views' retrieval vectors are made: vlad or dinov2.
string retrieval_method "vlad"

# K x D: the words that the views' retrieval vectors are made from. Empty for dinov2.
float32[] vocabulary

ReferenceView[] views

# P x 3: metres, in the map's frame.
float64[] point_position
# P x 3: the surface's unit normal.
float32[] point_normal

# An observation is one point as one view sees it.
# M: indices into the views and into the points.
uint32[] observation_view
uint32[] observation_point
# M x 2: column and row. (0, 0) is the centre of the first pixel.
float32[] observation_pixel
# M x 2 x 2: takes the feature's unit circle to pixels.
float32[] observation_frame
# M x D
uint8[] observation_descriptor
