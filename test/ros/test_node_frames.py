"""Poses and TF in each of the three arrangements of frames."""

import signal

import numpy as np
from helpers.bag_writing import BASE_FROM_CAMERA, MAP_FROM_ODOM, odom_from_base
from helpers.robot import (
    CAMERA_ONLY,
    CAMERA_POSE,
    LOCALIZER,
    MAP_SERVER,
    MILLISECOND,
    POSE,
    Robot,
    is_near,
    matrix_of,
    sent,
)
from nav_msgs.msg import Odometry
from p1ac_ros.msg import LocalizationStatus
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.poses import from_quaternion, invert, rigid
from p1ac_ros.ros.localizer.outputs.continuous import carried_covariance
from p1ac_ros.ros.messages.geometry import header_message, pose_from, stamp_ns_of


def test_with_no_other_frame_the_camera_hangs_from_the_map(robot, room):
    robot.start(MAP_SERVER, map_file=str(room.map_file))
    robot.start(LOCALIZER, **CAMERA_ONLY)
    robot.plug_in_camera()
    robot.connect(robot.image(0))

    status = robot.show(robot.image(1, frame_id="/left"))
    assert status.state == LocalizationStatus.TRACKING
    assert status.solver in ("3q3", "linearized")
    assert status.inliers > 20
    assert status.processing_time > 0
    camera_pose = robot.answer(CAMERA_POSE, robot.stamp_ns(1))
    assert camera_pose.header.frame_id == "map"
    assert is_near(pose_from(camera_pose.pose), robot.truth(1))
    assert robot.answer(POSE, robot.stamp_ns(1)).pose.pose == camera_pose.pose
    transform = robot.answer("tf", robot.stamp_ns(1))
    assert transform.child_frame_id == "left"
    np.testing.assert_allclose(matrix_of(transform), pose_from(camera_pose.pose), atol=1e-9)

    robot.diagnostic(LOCALIZER, "frame_id", meanwhile=lambda: robot.publish(robot.image(2, "")))
    assert robot.answer(CAMERA_POSE, robot.stamp_ns(2))
    assert not robot.answers("tf", robot.stamp_ns(2))
    robot.stop(LOCALIZER, signal.SIGINT)
    robot.stop(MAP_SERVER, signal.SIGTERM)


def test_without_odometry_the_base_hangs_from_the_map_once_the_mount_is_known(localizing):
    robot = localizing(odom_frame_id="")
    robot.listen(Odometry, f"{LOCALIZER}/odometry")
    robot.plug_in_camera()
    robot.connect(robot.image(0))
    robot.diagnostic(LOCALIZER, "waiting for the transform base_link -> camera")
    assert not robot.heard[POSE]
    assert not robot.heard["tf"]

    robot.broadcaster("tf_static")("/base_link", "/camera", BASE_FROM_CAMERA)
    robot.diagnostic(LOCALIZER, "OK", meanwhile=lambda: robot.publish(robot.image(1)))
    robot.show(robot.image(2))
    map_from_camera = pose_from(robot.answer(CAMERA_POSE, robot.stamp_ns(2)).pose)
    pose = robot.answer(POSE, robot.stamp_ns(2)).pose
    np.testing.assert_allclose(pose_from(pose.pose) @ BASE_FROM_CAMERA, map_from_camera, atol=1e-9)
    assert np.linalg.eigvalsh(pose.covariance.reshape(6, 6)).min() > 0
    transform = robot.answer("tf", robot.stamp_ns(2))
    assert transform.child_frame_id == "base_link"
    np.testing.assert_allclose(matrix_of(transform), pose_from(pose.pose), atol=1e-9)
    odometry = robot.answer(f"{LOCALIZER}/odometry", robot.stamp_ns(2))
    assert (odometry.header.frame_id, odometry.child_frame_id) == ("map", "base_link")
    assert odometry.pose == pose


def test_map_to_odom_waits_for_odometry_that_comes_after_the_image(localizing):
    robot = localizing(transform_tolerance=2)
    robot.broadcaster("tf_static")("base_link", "camera", BASE_FROM_CAMERA)
    send_odometry = robot.broadcaster("tf")
    robot.plug_in_camera()
    robot.connect(robot.image(0))
    robot.diagnostic(LOCALIZER, "waiting for the transform odom -> base_link")
    assert robot.answer(POSE, robot.stamp_ns(0)), "the base's pose needs no odometry"
    assert not robot.heard["tf"]

    stamps_ns = []

    def step():  # repeated with a new stamp, since the node waits only a second for odometry
        stamps_ns.append(stamp_ns := robot.stamp_ns(1) + len(stamps_ns) * 50 * MILLISECOND)
        robot.show(sent(robot.image(1), header=header_message(stamp_ns, "camera")))
        for side in (-1, 1):  # each a metre off, so that only their mean is right
            shifted = rigid(np.eye(3), (side, 0, 0)) @ odom_from_base(robot.truth(1))
            send_odometry("odom", "base_link", shifted, stamp_ns + side * 10 * MILLISECOND)

    def transforms():
        return [each for ns in stamps_ns for each in robot.answers("tf", ns + 2000 * MILLISECOND)]

    transform = robot.wait(transforms, step)[0]
    assert transform.child_frame_id == "odom"
    assert is_near(matrix_of(transform), MAP_FROM_ODOM)


def test_without_tf_broadcast_there_is_a_pose_and_no_transform(localizing):
    robot = localizing(tf_broadcast=False, **CAMERA_ONLY)
    robot.plug_in_camera()
    robot.connect(robot.image(0))
    assert robot.answer(POSE, robot.stamp_ns(0))
    assert robot.node.count_publishers(f"{robot.namespace}/tf") == 0


def drive(robot, send_odometry, index, *map_from_odom):
    """One image with its odometry, until map -> odom comes back."""
    dated_ns = robot.stamp_ns(index) + 500 * MILLISECOND
    robot.heard["tf"].clear()

    def step():
        robot.publish(robot.image(index))
        send_odometry(index, *map_from_odom)

    return matrix_of(robot.wait(lambda: robot.answers("tf", dated_ns), step)[0])


def test_odometry_carries_the_track_over_a_turn_that_the_images_alone_would_lose(localizing):
    robot = localizing()
    send_odometry = robot.mount_camera()
    robot.plug_in_camera()
    for index in (31, 59):
        drive(robot, send_odometry, index)
    robot.connect(robot.image(59))
    assert robot.show(robot.image(31)).state == LocalizationStatus.TRACKING


def test_when_simulated_time_starts_over_the_old_odometry_is_not_used(localizing):
    robot = localizing(use_sim_time=True)
    clock, send_odometry = robot.advertise(Clock, "/clock"), robot.mount_camera()
    robot.plug_in_camera()
    for index in (0, 2, 59):
        clock.publish(Clock(clock=robot.image(index).header.stamp))
        assert is_near(drive(robot, send_odometry, index), MAP_FROM_ODOM)
    robot.diagnostic(LOCALIZER, "OK")
    assert stamp_ns_of(robot.heard["diagnostics"][-1].header) == robot.stamp_ns(59)

    clock.publish(Clock(clock=robot.image(1).header.stamp))
    assert is_near(robot.locate(robot.image(1)), robot.truth(1))
    robot.pause(0.3)
    assert not robot.answers("tf", robot.stamp_ns(1) + 500 * MILLISECOND)
    restarted = rigid(np.eye(3), (3, 0, 0))
    assert is_near(drive(robot, send_odometry, 1, restarted), restarted)


def test_zero_stamps_give_poses_but_never_the_latest_odometry(localizing):
    robot = localizing()
    send_odometry = robot.mount_camera()
    robot.plug_in_camera()
    image = robot.image(0)
    image.header = header_message(0, "camera")

    def step():
        send_odometry(0)
        robot.publish(image)

    robot.diagnostic(LOCALIZER, "stamps", "are zero", "odom -> base_link", meanwhile=step)
    assert is_near(pose_from(robot.answer(POSE, 0).pose.pose) @ BASE_FROM_CAMERA, robot.truth(0))
    assert not [m for m in robot.heard["tf"] if m.transforms[0].header.frame_id == "map"]


def test_another_source_of_map_to_odom_is_named(localizing):
    robot = localizing()
    send = robot.broadcaster("tf")
    robot.diagnostic(
        LOCALIZER,
        "another node publishes map -> odom",
        meanwhile=lambda: send("map", "odom", np.eye(4), 1),
    )


def test_two_robots_in_two_namespaces_keep_apart(localizing, room):
    with Robot(room.query_folder) as second:  # in the first one's domain
        second.start(LOCALIZER, map_file=str(room.map_file))
        robots = {0: localizing(), 59: second}
        for index, robot in robots.items():
            robot.plug_in_camera()
            map_from_odom = rigid(np.eye(3), (index / 100, 0, 0))
            assert is_near(drive(robot, robot.mount_camera(), index, map_from_odom), map_from_odom)
        for index, robot in robots.items():
            robot.answer(CAMERA_POSE, robot.stamp_ns(index))
            robot.pause(0.2)  # for any of the other robot's
            stamps = {stamp_ns_of(pose.header) for pose in robot.heard[CAMERA_POSE]}
            assert stamps == {robot.stamp_ns(index)}


def test_the_carried_covariance_is_that_of_sampled_bases():
    rng = np.random.default_rng(0)
    root = 1e-3 * rng.normal(size=(6, 6))
    map_from_camera = from_quaternion((3, 1, 2), (0.1, 0.7, -0.1, 0.7))
    map_from_base = map_from_camera @ invert(BASE_FROM_CAMERA)
    errors = rng.normal(size=(100_000, 6)) @ root.T
    rotations = Rotation.from_rotvec(errors[:, 3:]).as_matrix() @ map_from_camera[:3, :3]
    bases = map_from_camera[:3, 3] + errors[:, :3] + rotations @ invert(BASE_FROM_CAMERA)[:3, 3]
    sampled = np.cov(np.column_stack([bases, errors[:, 3:]]).T)
    carried = carried_covariance(root @ root.T, map_from_camera, map_from_base)
    np.testing.assert_allclose(carried, sampled, atol=0.02 * sampled.max())
