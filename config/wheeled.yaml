# A robot with odometry, in AMCL's place: /tf gets map -> odom.
# TF must have odom -> base_link, and base_link -> the image's frame.

/**/p1ac_localizer:
  ros__parameters:
    odom_frame_id: odom
    base_frame_id: base_link
    # As Nav2 sets it for AMCL. Odometry bridges a second without a pose.
    transform_tolerance: 1.0
