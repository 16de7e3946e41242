"""TF between fixes, and what Nav2 expects of AMCL's replacement."""

import numpy as np
import pytest
from bond.msg import Status
from geometry_msgs.msg import PoseWithCovarianceStamped
from helpers.bag_writing import BASE_FROM_CAMERA, MAP_FROM_ODOM, odom_from_base
from helpers.robot import (
    CAMERA_ONLY,
    CAMERA_POSE,
    LOCALIZER,
    MILLISECOND,
    POSE,
    STATUS,
    is_near,
    matrix_of,
)
from nav_msgs.msg import Odometry
from visualization_msgs.msg import MarkerArray

from p1ac_ros.geometry.poses import invert, motion_between, rigid
from p1ac_ros.ros.messages.geometry import header_message, pose_from, stamp_ns_of
from p1ac_ros.ros.messages.images import image_message
from p1ac_ros.ros.runtime.scope import latched

CONTINUOUS = f"{LOCALIZER}/continuous_odometry"
AHEAD_NS = 500 * MILLISECOND


def black(robot, index):
    return image_message(np.zeros((480, 640), np.uint8), robot.image(index).header)


def started(robot):
    """With a fix and map -> odom at frame 30. Returns what sends the odometry."""
    send_odometry = robot.mount_camera()
    robot.plug_in_camera()

    def step():
        send_odometry(30)
        robot.publish(robot.image(30))

    robot.wait(lambda: len(robot.answers("tf", robot.stamp_ns(30) + AHEAD_NS)) > 1, step)
    return send_odometry


def shown(robot, send_odometry, index, image):
    send_odometry(index)
    robot.catch_up()
    return robot.show(image)


@pytest.mark.parametrize("max_drift", [0.0, 0.5])
def test_tf_goes_on_through_a_blackout_only_under_max_drift(localizing, max_drift):
    robot = localizing(max_drift=max_drift)
    robot.listen(Odometry, CONTINUOUS)
    robot.listen(MarkerArray, f"{LOCALIZER}/pose_source")
    send_odometry = started(robot)
    for index in range(31, 50):
        assert shown(robot, send_odometry, index, black(robot, index)).state == 0
    odometry = robot.answer(CONTINUOUS, robot.stamp_ns(49))
    before, base = (robot.truth(i) @ invert(BASE_FROM_CAMERA) for i in (47, 48))
    assert (odometry.header.frame_id, odometry.child_frame_id) == ("map", "base_link")
    assert is_near(pose_from(odometry.pose.pose) @ BASE_FROM_CAMERA, robot.truth(49))
    twist = [
        getattr(v, a)
        for v in (odometry.twist.twist.linear, odometry.twist.twist.angular)
        for a in "xyz"
    ]
    np.testing.assert_allclose(twist, 30 * motion_between(before, base), atol=0.03)
    assert 0 < odometry.twist.covariance[0] < 0.01
    assert not robot.answers(POSE, robot.stamp_ns(49)), "only a fix goes there"
    sources = robot.heard[f"{LOCALIZER}/pose_source"]
    robot.wait(lambda: sources and stamp_ns_of(sources[-1].markers[1].header) == robot.stamp_ns(49))
    assert sources[-1].markers[1].text.startswith("odometry")
    values = {each.key: each.value for each in robot.diagnostic(LOCALIZER).values}
    assert values["pose source"].startswith("odometry")
    if max_drift:
        robot.answer("tf", robot.stamp_ns(49) + AHEAD_NS)
    transforms = robot.answers("tf", robot.stamp_ns(49) + AHEAD_NS)
    assert [is_near(matrix_of(each), MAP_FROM_ODOM) for each in transforms] == [True] * bool(
        max_drift
    )


def test_without_images_tf_follows_odometry_over_a_reset_and_up_to_max_drift(localizing):
    robot = localizing(max_drift=0.5)
    started(robot)
    send, base = robot.broadcaster("tf"), odom_from_base(robot.truth(30))
    map_from_base, stamp_ns = MAP_FROM_ODOM @ base, robot.stamp_ns(30)

    def drive(odom_from_start, metres):
        now_ns, moved = stamp_ns + round(2e9 * metres), rigid(np.eye(3), (metres, 0, 0))
        return now_ns + AHEAD_NS, lambda: send("odom", "base_link", odom_from_start @ moved, now_ns)

    for metres in (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35):
        odom_from_start = base if metres < 0.22 else rigid(np.eye(3), (-7, 0, 0))
        dated_ns, step = drive(odom_from_start, metres)
        (transform,) = robot.wait(lambda: robot.answers("tf", dated_ns), step)  # noqa: B023
        assert is_near(matrix_of(transform) @ odom_from_start, map_from_base)
    dated_ns, step = drive(odom_from_start, 15)
    robot.diagnostic(LOCALIZER, "/tf has stopped", meanwhile=step)
    assert not robot.answers("tf", dated_ns)


def test_tf_goes_on_through_unreadable_images(localizing):
    robot = localizing(max_drift=0.5)
    started(robot)
    send, base = robot.broadcaster("tf"), odom_from_base(robot.truth(30))
    for tenths in range(1, 25, 4):
        stamp_ns = robot.stamp_ns(30) + tenths * 100 * MILLISECOND
        send("odom", "base_link", base, stamp_ns)
        robot.show(image_message(np.zeros((10, 10), np.uint8), header_message(stamp_ns, "camera")))
        assert is_near(matrix_of(robot.answer("tf", stamp_ns + AHEAD_NS)), MAP_FROM_ODOM)


@pytest.mark.parametrize("late_frames", [0, 4])
def test_odometry_that_always_comes_after_its_image_still_carries_tf(localizing, late_frames):
    robot = localizing(max_drift=0.5)
    send_odometry = started(robot)
    for index in range(31, 59):
        robot.show(robot.image(index) if index < 42 else black(robot, index))
        if (known := index - late_frames) > 30:
            send_odometry(known)
            transform = robot.answer("tf", robot.stamp_ns(known) + AHEAD_NS)
            np.testing.assert_allclose(matrix_of(transform), MAP_FROM_ODOM, atol=0.01)
    values = {each.key: each.value for each in robot.diagnostic(LOCALIZER).values}
    assert "warnings" not in values


def test_planar_tf_has_x_y_and_yaw_and_keeps_the_base_in_place(localizing):
    robot = localizing(planar=True, odom_frame_id="")
    robot.mount_camera()
    robot.plug_in_camera()
    robot.wait(
        lambda: robot.answers("tf", robot.stamp_ns(30)), lambda: robot.publish(robot.image(30))
    )
    found = matrix_of(robot.answer("tf", robot.stamp_ns(30)))
    truth = robot.truth(30) @ invert(BASE_FROM_CAMERA)
    assert abs(truth[2, 3]) > 0.1
    np.testing.assert_allclose(found[2], (0, 0, 1, 0), atol=1e-12)
    np.testing.assert_allclose(found[:2, 3], truth[:2, 3], atol=0.01)
    np.testing.assert_allclose(found[:2, 0], truth[:2, 0] / np.linalg.norm(truth[:2, 0]), atol=0.02)


def test_a_fix_that_comes_after_the_next_image_is_still_published(localizing):
    robot = localizing(**CAMERA_ONLY)
    robot.plug_in_camera()
    robot.wait(lambda: robot.heard[STATUS], lambda: robot.publish(black(robot, 0)))
    images = (robot.image(1), black(robot, 2), black(robot, 3))

    def burst():  # repeated, since a busy node may drop the first
        for image in images:
            robot.publish(image)
            robot.pause(0.015)

    late = robot.wait(lambda: robot.answers(CAMERA_POSE, robot.stamp_ns(1)), burst)[0]
    assert is_near(pose_from(late.pose), robot.truth(1))


def test_the_pose_is_latched_as_amcls_is(localizing):
    robot = localizing(**CAMERA_ONLY)
    robot.plug_in_camera()
    robot.connect(robot.image(0))
    heard = []
    late = robot.node.create_subscription(PoseWithCovarianceStamped, POSE, heard.append, latched())
    assert stamp_ns_of(robot.wait(lambda: heard)[-1].header) == robot.stamp_ns(0)
    robot.node.destroy_subscription(late)


def test_each_activation_has_a_bond_of_its_own(localizing):
    robot = localizing()
    robot.listen(Status, "bond")
    first = robot.wait(lambda: robot.heard["bond"])[0]
    assert (first.id, first.active) == (LOCALIZER, True)
    robot.transition(LOCALIZER, "deactivate")
    robot.wait(lambda: not robot.heard["bond"][-1].active)
    robot.pause(0.3)
    assert {each.instance_id for each in robot.heard["bond"]} == {first.instance_id}
    assert not robot.heard["bond"][-1].active
    robot.transition(LOCALIZER, "activate")
    robot.wait(lambda: robot.heard["bond"][-1].active)
    assert robot.heard["bond"][-1].instance_id != first.instance_id


def test_a_late_image_gets_no_second_transform_of_its_stamp(localizing):
    robot = localizing(max_drift=0.5)
    send_odometry = started(robot)
    robot.wait(
        lambda: robot.answers("tf", robot.stamp_ns(31) + AHEAD_NS), lambda: send_odometry(31)
    )
    robot.show(robot.image(31))
    shown(robot, send_odometry, 32, robot.image(32))
    robot.answer("tf", robot.stamp_ns(32) + AHEAD_NS)
    assert len(robot.answers("tf", robot.stamp_ns(31) + AHEAD_NS)) == 1
