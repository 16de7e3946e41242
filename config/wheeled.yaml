# A robot with odometry, in AMCL's place: /tf gets map -> odom.
# TF must have odom -> base_link, and base_link -> the image's frame.

/**/p1ac_localizer:
  ros__parameters:
    odom_frame_id: odom
    base_frame_id: base_link
    # As Nav2 sets it for AMCL.
    transform_tolerance: 1.0
    # Where the map is hidden or ends, TF goes on until the pose may be this many metres off.
    max_drift: 0.5
