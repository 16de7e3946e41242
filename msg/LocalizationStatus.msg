# What became of one image. An image that was dropped for a newer one has no status.

# The image has no pose.
uint8 LOST=0
# The pose was found by searching the whole map.
uint8 RELOCALIZED=1
# The pose was found by following features from the previous image.
uint8 TRACKING=2

# The image's own header.
std_msgs/Header header

uint8 state

# How many correspondences support the pose.
uint32 inliers

# The minimal solver whose hypothesis won, such as "3q3" or "linearized". Empty when lost.
string solver

# Seconds spent decoding and localizing the image.
float64 processing_time

# How many images arrived and gave way to a newer one, since the node was activated.
uint64 dropped_images

# Why there is no pose, in words for people.
string reason
