# Nav2 for a round, differential-drive robot with a camera alone, as navigate.launch.py starts it.
# What is not set here has Nav2's default, such as the frames map, odom and base_link.

/**/bt_navigator:
  ros__parameters:
    navigators: [navigate_to_pose]
    navigate_to_pose:
      plugin: nav2_bt_navigator::NavigateToPoseNavigator
    error_code_name_prefixes: [compute_path, follow_path]
    default_server_timeout: 500  # milliseconds: a relocalization may keep a small computer busy

/**/planner_server:
  ros__parameters:
    planner_plugins: [GridBased]
    GridBased:
      plugin: nav2_navfn_planner::NavfnPlanner
      allow_unknown: false  # a plain wall is unknown in a grid from images
      tolerance: 0.1

/**/controller_server:
  ros__parameters:
    controller_frequency: 20.0
    failure_tolerance: 0.3
    progress_checker_plugins: [progress_checker]
    goal_checker_plugins: [goal_checker]
    controller_plugins: [FollowPath]
    progress_checker:
      plugin: nav2_controller::SimpleProgressChecker
      required_movement_radius: 0.2
      movement_time_allowance: 15.0
    goal_checker:
      plugin: nav2_controller::SimpleGoalChecker
      xy_goal_tolerance: 0.1
      yaw_goal_tolerance: 0.15
    FollowPath:
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 0.3  # Lyrical calls it max_linear_vel, and prefers this name
      lookahead_dist: 0.4
      rotate_to_heading_angular_vel: 0.7  # a faster turn blurs the images
      rotate_to_heading_min_angle: 0.6
      inflation_cost_scaling_factor: 4.0  # as in the local costmap

/**/global_costmap:
  global_costmap:
    ros__parameters:
      global_frame: map
      update_frequency: 1.0
      robot_radius: 0.22
      track_unknown_space: true
      initial_transform_timeout: 86400.0  # the pose may be lost again just after the first fix
      plugins: [static_layer, obstacle_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
      obstacle_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        enabled: false  # the launch argument scan enables it
        observation_sources: scan
        scan: {data_type: LaserScan, clearing: true, max_obstacle_height: 2.0}
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflate_around_unknown: true
        inflation_radius: 0.8
        cost_scaling_factor: 4.0

/**/local_costmap:
  local_costmap:
    ros__parameters:
      # In odom, the controller needs map -> odom of the present, and stops when that expires.
      # In map, it would drive on by the last transform.
      global_frame: odom
      update_frequency: 5.0
      rolling_window: true
      width: 3
      height: 3
      resolution: 0.05
      robot_radius: 0.22
      track_unknown_space: true
      plugins: [static_layer, obstacle_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
      obstacle_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        enabled: false
        observation_sources: scan
        scan: {data_type: LaserScan, clearing: true, max_obstacle_height: 2.0}
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 0.8
        cost_scaling_factor: 4.0

/**/collision_monitor:
  ros__parameters:
    base_frame_id: base_link
    cmd_vel_in_topic: cmd_vel_nav
    cmd_vel_out_topic: cmd_vel
    source_timeout: 1.0
    polygons: [footprint]
    footprint:
      type: polygon
      action_type: approach
      footprint_topic: local_costmap/published_footprint
      time_before_collision: 1.2
    observation_sources: [scan]
    scan:
      type: scan
      enabled: false  # a source that is enabled and silent holds the robot still
