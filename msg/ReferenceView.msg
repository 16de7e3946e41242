# An image with a known pose, as part of an OrientedPointMap.

string name

# The camera's optical frame (x right, y down, z forward) in the map's frame.
geometry_msgs/Pose pose

# That of a raw image: r and p are not read. The distortion model is plumb_bob,
# rational_polynomial or equidistant.
sensor_msgs/CameraInfo camera_info

# Grey, as JPEG or PNG, and not rectified.
sensor_msgs/CompressedImage image

# Describes the whole image and is compared by dot product. As long as the map's vocabulary,
# or 384 for dinov2.
float32[] retrieval
