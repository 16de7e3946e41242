"""navigate.launch.py with real Nav2, where that is installed, and a rendered robot."""

import math
import time
import unittest

import numpy as np
import pytest
from helpers.driving import write_drive
from helpers.launching import launched, p1ac, robots, scratch_folder

# isort: split
from ament_index_python import get_packages_with_prefixes
from geometry_msgs.msg import PoseStamped, TwistStamped
from helpers.drives import driven
from lifecycle_msgs.srv import GetState
from nav_msgs.msg import Odometry
from std_srvs.srv import Empty

from p1ac_ros.geometry.poses import invert
from p1ac_ros.ros.messages.geometry import header_message, pose_message
from p1ac_ros.ros.messages.images import camera_info_message, image_message
from p1ac_ros.simulation.building import BASE_FROM_CAMERA, CAMERA, Building, is_free
from p1ac_ros.simulation.errand import planar_pose

BASES = driven([(0.8, 1.0), (3.0, 1.5), (3.2, 3.0), (1.0, 3.0), (1.0, 1.2)], step=0.2, turn=0.25)
GOAL = planar_pose(3.0, 2.4, math.pi / 2)
PERIOD = 0.1


@pytest.mark.launch_test
@pytest.mark.skipif("nav2_bt_navigator" not in get_packages_with_prefixes(), reason="no Nav2")
def generate_test_description():
    folder, building, rng = scratch_folder(), Building(), np.random.default_rng(0)
    images = [building.photograph(base @ BASE_FROM_CAMERA, rng) for base in BASES]
    bag = write_drive(folder / "drive.mcap", images, invert(BASES[0]) @ BASES)
    p1ac("map", "build", bag, "-o", folder / "site.p1map")
    p1ac("map", "grid", folder / "site.p1map", "-o", folder / "site.yaml")
    arguments = {"map": folder / "site.p1map", "namespace": "robot1", "rviz": "false"}
    return launched("navigate.launch.py", **arguments), {"building": building}


class Wheeled:
    """It keeps its last command for ever, so it stops only if it is told to."""

    def __init__(self, robot, building):
        self.robot, self.building, self.rng = robot, building, np.random.default_rng(1)
        self.pose, self.is_dark = BASES[3], True
        robot.plug_in_camera()
        robot.calibration = camera_info_message(CAMERA)
        robot.broadcaster("tf_static")("base_link", "camera", BASE_FROM_CAMERA)
        robot.listen(TwistStamped, "cmd_vel")
        self.send, self.odometry = robot.broadcaster("tf"), robot.advertise(Odometry, "odom")

    @property
    def command(self):
        twist = (self.robot.heard["cmd_vel"] or [TwistStamped()])[-1].twist
        return twist.linear.x, twist.angular.z

    def run_until(self, condition):
        deadline = time.monotonic() + robots.TIMEOUT
        while not condition():
            assert time.monotonic() < deadline
            self.step()

    def run_for(self, seconds):
        end = time.monotonic() + seconds
        self.run_until(lambda: time.monotonic() > end)

    def step(self):
        forward, turn = self.command
        self.pose = self.pose @ planar_pose(PERIOD * forward, 0, PERIOD * turn)
        assert is_free(*self.pose[:2, 3], 0.2)
        image = self.building.photograph(self.pose @ BASE_FROM_CAMERA, self.rng)
        now_ns, odometry = time.time_ns(), Odometry()
        odometry.twist.twist.linear.x, odometry.twist.twist.angular.z = forward, turn
        self.odometry.publish(odometry)
        self.send("odom", "base_link", self.pose, now_ns)
        self.robot.publish(
            image_message(image * (not self.is_dark), header_message(now_ns, "camera"))
        )
        self.robot.pause(PERIOD)


class TestNavigation(unittest.TestCase):
    def test_it_waits_for_a_fix_stops_without_a_pose_and_reaches_the_goal(self, building):
        with robots.Robot(namespace="/robot1") as robot:
            wheeled, goals = Wheeled(robot, building), robot.advertise(PoseStamped, "goal_pose")

            def state():
                return robot.call(GetState, "bt_navigator/get_state").current_state.label

            wheeled.run_until(lambda: len(robot.heard[robots.STATUS]) > 20)
            assert state() == "unconfigured"
            wheeled.is_dark = False
            wheeled.run_until(lambda: goals.get_subscription_count() and state() == "active")
            goal = pose_message(invert(BASES[0]) @ GOAL)
            goals.publish(PoseStamped(header=header_message(0, "map"), pose=goal))
            wheeled.run_until(lambda: wheeled.command[0] > 0.1)

            wheeled.is_dark = True
            wheeled.step()
            robot.call(Empty, "p1ac_localizer/relocalize")
            wheeled.run_until(lambda: wheeled.command == (0, 0))
            stopped_at = wheeled.pose
            wheeled.run_for(5)
            np.testing.assert_array_equal(wheeled.pose, stopped_at)
            assert np.linalg.norm((stopped_at - GOAL)[:2, 3]) > 1

            wheeled.is_dark = False
            wheeled.run_until(lambda: np.linalg.norm((wheeled.pose - GOAL)[:2, 3]) < 0.2)
            wheeled.run_until(lambda: wheeled.command == (0, 0))
            assert np.abs(wheeled.pose - GOAL).max() < 0.2
