"""What the node does about a wrong calibration, and a frame that is not optical."""

from dataclasses import replace

from helpers.bag_writing import BASE_FROM_CAMERA, MAP_FROM_ODOM, odom_from_base
from helpers.robot import CAMERA_POSE, LOCALIZER, POSE, is_near, matrix_of, sent

from p1ac_ros.geometry.poses import invert
from p1ac_ros.localization.calibration.hand_eye import BODY_FROM_OPTICAL
from p1ac_ros.ros.messages.cameras import camera_info_message
from p1ac_ros.ros.messages.geometry import pose_from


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
