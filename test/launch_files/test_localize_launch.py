"""localize.launch.py on a robot: a namespace, a preset, odometry and a compressed camera."""

import unittest

import pytest
from helpers.bag_writing import MAP_FROM_ODOM
from helpers.launching import CleanEnd, launched, p1ac, post_shutdown_test, robots, scratch_folder
from sensor_msgs.msg import CameraInfo, CompressedImage


@pytest.mark.launch_test
def generate_test_description():
    room = scratch_folder()
    p1ac("demo", "--no-ros", "--output", room)
    description = launched(
        "localize.launch.py",
        map=room / "room.p1map",
        image="eye/image_raw/compressed",
        namespace="robot1",
        params_file="wheeled",
    )
    return description, {"room": room}


class TestRobot(unittest.TestCase):
    def test_map_to_odom_comes_on_the_namespaces_tf(self, room):
        with robots.Robot(room / "query", namespace="/robot1") as robot:
            robot.plug_in_camera(CompressedImage, "eye/image_raw/compressed")
            robot.calibrations = robot.advertise(CameraInfo, "eye/camera_info")
            jpeg = robot.recording.frames[0].path.read_bytes()
            image = CompressedImage(header=robot.image(0).header, format="jpeg", data=jpeg)
            send_odometry = robot.mount_camera()

            def step():
                send_odometry(0)
                robot.publish(image)

            dated_ns = robot.stamp_ns(0) + 1000 * robots.MILLISECOND  # the preset's tolerance
            transform = robot.wait(lambda: robot.answers("tf", dated_ns), step)[0]
            assert robots.is_near(robots.matrix_of(transform), MAP_FROM_ODOM)


@post_shutdown_test()
class TestEnd(CleanEnd, unittest.TestCase):
    pass
