# Both nodes' own parameters, at their defaults. Copy this file and pass it as params_file.
# The localizer also takes every setting in docs/settings.md as a parameter of the same name.

/**/p1ac_localizer:
  ros__parameters:
    # Configure and activate without a lifecycle manager.
    autostart: true

    # A map to load without a map server. A map on oriented_point_map replaces it.
    map_file: ""
    # A folder with the weights of the map's networks, in place of a download.
    weights: ""

    # The namespaces of a rig's cameras, such as [front, back]. Without them, there is one camera.
    cameras: ""
    # A calibration file to use in place of camera_info. For a rig, a Kalibr camchain.
    camera_file: ""
    # An image of the camera's size, black where the robot's own body is. For a rig, a list.
    mask_file: ""
    # Where the last pose is kept, as the hint for the next start.
    pose_file: ""
    # Where the keyframes that the map lacks are kept, for p1ac map extend, and how much of them.
    record_dir: ""
    record_limit_mb: 1000.0
    # Use the topic imu, if it is published.
    use_imu: true

    # raw subscribes to image, and compressed to image/compressed.
    image_transport: raw
    # raw takes K and D, and rectified P and R. auto looks for rect in the image topic's name.
    image_geometry: auto
    # auto follows the camera's publishers; reliable and best_effort force a choice.
    camera_reliability: auto

    # With all three frames, /tf gets map -> odom, as from AMCL.
    # With odom_frame_id "", it gets map -> base_link.
    # With base_frame_id "" too, it gets map -> the image's frame, and no TF is needed.
    global_frame_id: map
    odom_frame_id: odom
    base_frame_id: base_link
    # Turn this off where another node, such as a filter, publishes the transform.
    tf_broadcast: true
    # Seconds by which map -> odom is dated ahead of its image.
    transform_tolerance: 0.5
    # Metres. TF follows the continuous pose until its 95% radius passes this. With 0, fixes alone.
    max_drift: 0.0
    # Publish only x, y and yaw on /tf, as AMCL does.
    planar: false

/**/p1ac_map_server:
  ros__parameters:
    autostart: true

    # The map to publish. The launch argument map takes its place.
    map_file: ""
    global_frame_id: map
