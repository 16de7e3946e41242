# A camera alone: /tf gets map -> the image's frame, and no TF is needed.

/**/p1ac_localizer:
  ros__parameters:
    odom_frame_id: ""
    base_frame_id: ""
    # Where the map is hidden or ends, TF goes on until the pose may be this many metres off.
    max_drift: 0.5
