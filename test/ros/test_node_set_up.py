"""What the node does about a wrong calibration, and a frame that is not optical."""

import itertools
from dataclasses import replace

import numpy as np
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
    sent,
)
from p1ac_ros.msg import LocalizationStatus
from std_srvs.srv import Empty

from p1ac_ros.geometry.poses import invert, rigid
from p1ac_ros.localization.calibration.hand_eye import BODY_FROM_OPTICAL
from p1ac_ros.ros.messages.geometry import header_message, pose_from, stamp_ns_of
from p1ac_ros.ros.messages.images import camera_info_message


def test_a_wrong_set_up_is_named_and_gives_no_wrong_transform(localizing):
    robot = localizing(transform_tolerance=0.0)
    camera, send = robot.recording.camera, robot.broadcaster("tf")
    mount = robot.broadcaster("tf_static")
    mount("base_link", "camera", BASE_FROM_CAMERA @ invert(BODY_FROM_OPTICAL))
    robot.plug_in_camera()
    robot.calibration = camera_info_message(replace(camera, fx=1.2 * camera.fx, fy=1.2 * camera.fy))

    def show(index):
        send("odom", "base_link", odom_from_base(robot.truth(index)), robot.stamp_ns(index))
        robot.publish(robot.image(index))

    words = ("not optical", "withheld", "rpy -1.571", "focal length", "too long")
    robot.diagnostic(LOCALIZER, *words, meanwhile=lambda: show(0))
    assert is_near(pose_from(robot.answer(CAMERA_POSE, robot.stamp_ns(0)).pose), robot.truth(0))
    robot.heard[POSE].clear()
    robot.wait(lambda: robot.answers(CAMERA_POSE, robot.stamp_ns(1)), lambda: show(1))
    robot.pause(0.3)
    assert not robot.heard[POSE]
    assert not robot.answers("tf", robot.stamp_ns(0)) + robot.answers("tf", robot.stamp_ns(1))

    mount("base_link", "camera", BASE_FROM_CAMERA)
    binned = {"width": 1280, "height": 960, "binning_x": 2, "binning_y": 2}
    robot.calibration = sent(camera_info_message(camera), **binned)
    robot.diagnostic(LOCALIZER, "binning", meanwhile=lambda: show(2))
    transforms = robot.wait(lambda: robot.answers("tf", robot.stamp_ns(3)), lambda: show(3))
    assert is_near(matrix_of(transforms[-1]), MAP_FROM_ODOM)


def test_a_focal_length_that_jitters_keeps_the_track(localizing, rng):
    robot = localizing(**CAMERA_ONLY)
    camera = robot.recording.camera
    robot.plug_in_camera()
    robot.connect(robot.image(0))
    for index in range(1, 20):
        fx, fy = np.multiply((camera.fx, camera.fy), rng.normal(1, 1e-4))
        robot.calibration = camera_info_message(replace(camera, fx=fx, fy=fy))
        assert robot.show(robot.image(index)).state == LocalizationStatus.TRACKING


def test_only_the_service_forgets_a_proven_fault_of_the_mounting(localizing):
    robot = localizing(transform_tolerance=0.0)
    hints, send = robot.advertise(PoseWithCovarianceStamped, "initialpose"), robot.broadcaster("tf")
    backwards = BASE_FROM_CAMERA @ rigid(np.diag([-1, 1, -1]), 0)
    robot.broadcaster("tf_static")("base_link", "camera", backwards)
    robot.plug_in_camera()
    frames = itertools.count()

    def show():
        """To and fro along the walk."""
        frame = next(frames)
        index, stamp_ns = abs(4 * frame % 112 - 56), robot.stamp_ns(0) + frame * 200 * MILLISECOND
        send("odom", "base_link", odom_from_base(robot.truth(index)), stamp_ns)
        robot.publish(sent(robot.image(index), header=header_message(stamp_ns, "camera")))
        return stamp_ns

    def stamp_of_fix_after(request):
        robot.heard[STATUS].clear()
        request()
        robot.wait(lambda: any(s.state == s.RELOCALIZED for s in robot.heard[STATUS]), show)
        (status,) = (s for s in robot.heard[STATUS] if s.state == s.RELOCALIZED)
        robot.answer(STATUS, show())
        return stamp_ns_of(status.header)

    robot.diagnostic(LOCALIZER, "withheld", "not mounted", meanwhile=show)
    hint = PoseWithCovarianceStamped(header=header_message(0, "map"))
    robot.wait(hints.get_subscription_count)
    assert not robot.answers(POSE, stamp_of_fix_after(lambda: hints.publish(hint)))
    mended_ns = stamp_of_fix_after(lambda: robot.call(Empty, f"{LOCALIZER}/relocalize"))
    assert robot.answer(POSE, mended_ns)
