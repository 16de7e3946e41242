"""Poses and TF in each of the three arrangements of frames."""

import signal

import numpy as np
from p1ac_ros.msg import LocalizationStatus
from robot import CAMERA_ONLY, CAMERA_POSE, LOCALIZER, MAP_SERVER, POSE, is_near
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.poses import from_quaternion, invert, rigid
from p1ac_ros.ros.localizer.covariance import carried_covariance
from p1ac_ros.ros.messages.geometry import placement_from, pose_from

BASE_FROM_CAMERA = from_quaternion((0.4, -0.2, 0.9), (-0.5, 0.5, -0.5, 0.5))
MAP_FROM_ODOM = rigid(Rotation.from_rotvec((0, 0, 0.7)).as_matrix(), (1.0, -0.5, 0.1))
MILLISECOND = 10**6


def matrix_of(stamped):
    return from_quaternion(*placement_from(stamped.transform))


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


def test_without_odometry_the_base_hangs_from_the_map_once_the_mount_is_known(robot, room):
    robot.start(LOCALIZER, map_file=str(room.map_file), odom_frame_id="")
    robot.plug_in_camera()
    robot.connect(robot.image(0))
    robot.diagnostic(LOCALIZER, "waiting for the transform base_link -> camera")
    assert not robot.heard[POSE]
    assert not robot.heard["tf"]

    robot.broadcaster("tf_static")("base_link", "camera", BASE_FROM_CAMERA)
    robot.diagnostic(LOCALIZER, "OK", meanwhile=lambda: robot.publish(robot.image(1)))
    robot.show(robot.image(2))
    map_from_camera = pose_from(robot.answer(CAMERA_POSE, robot.stamp_ns(2)).pose)
    pose = robot.answer(POSE, robot.stamp_ns(2)).pose
    np.testing.assert_allclose(pose_from(pose.pose) @ BASE_FROM_CAMERA, map_from_camera, atol=1e-9)
    assert np.linalg.eigvalsh(pose.covariance.reshape(6, 6)).min() > 0
    transform = robot.answer("tf", robot.stamp_ns(2))
    assert transform.child_frame_id == "base_link"
    np.testing.assert_allclose(matrix_of(transform), pose_from(pose.pose), atol=1e-9)


def test_map_to_odom_waits_for_odometry_that_comes_after_the_image(robot, room):
    robot.start(LOCALIZER, map_file=str(room.map_file), transform_tolerance=2)
    robot.broadcaster("tf_static")("base_link", "camera", BASE_FROM_CAMERA)
    send_odometry = robot.broadcaster("tf")
    robot.plug_in_camera()
    robot.connect(robot.image(0))
    robot.diagnostic(LOCALIZER, "waiting for the transform odom -> base_link")
    assert robot.heard[POSE], "the base's pose needs no odometry"
    assert not robot.heard["tf"]

    robot.show(robot.image(1))
    odom_from_base = invert(MAP_FROM_ODOM) @ robot.truth(1) @ invert(BASE_FROM_CAMERA)
    for side in (-1, 1):  # each a metre off, so that only their mean is right
        shifted = rigid(np.eye(3), (side, 0, 0)) @ odom_from_base
        send_odometry("odom", "base_link", shifted, robot.stamp_ns(1) + side * 10 * MILLISECOND)
    transform = robot.answer("tf", robot.stamp_ns(1) + 2000 * MILLISECOND)
    assert transform.child_frame_id == "odom"
    assert is_near(matrix_of(transform), MAP_FROM_ODOM)


def test_without_tf_broadcast_there_is_a_pose_and_no_transform(robot, room):
    robot.start(LOCALIZER, map_file=str(room.map_file), tf_broadcast=False, **CAMERA_ONLY)
    robot.plug_in_camera()
    robot.connect(robot.image(0))
    assert robot.answer(POSE, robot.stamp_ns(0))
    assert robot.node.count_publishers(f"{robot.namespace}/tf") == 0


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
