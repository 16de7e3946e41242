"""The parts of the launch files that need neither Nav2 nor the launch system."""

import ast
import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import yaml
from helpers.robot import POSE
from sensor_msgs.msg import Image

from p1ac_ros.ros.interfaces import share_directory
from p1ac_ros.ros.messages.images import image_message

CONFIG = share_directory() / "config"


def test_nav2_is_held_back_until_the_first_fix(localizing):
    robot = localizing(odom_frame_id="", base_frame_id="")
    topic = f"{robot.namespace}/{POSE}"
    command = [sys.executable, "-m", "p1ac_ros.ros.awaiting", "fix", topic]
    with subprocess.Popen(command) as waiting:
        try:
            robot.plug_in_camera()
            dark = image_message(np.zeros((480, 640), np.uint8), robot.image(0).header)
            robot.wait(lambda: robot.node.count_subscribers(topic) > 1, lambda: robot.publish(dark))
            robot.pause(0.5)
            assert waiting.poll() is None
            robot.wait(lambda: waiting.poll() is not None, lambda: robot.publish(robot.image(1)))
            assert waiting.returncode == 0
        finally:
            waiting.kill()


def test_a_bag_is_held_back_until_its_images_have_a_subscriber(robot):
    topic = f"{robot.namespace}/image"
    command = [sys.executable, "-m", "p1ac_ros.ros.awaiting", "subscriber", topic]
    with subprocess.Popen(command) as waiting:
        try:
            robot.wait(lambda: "p1ac_await_subscriber" in robot.node.get_node_names())
            assert waiting.poll() is None
            robot.listen(Image, "image")
            robot.wait(lambda: waiting.poll() is not None)
            assert waiting.returncode == 0
        finally:
            waiting.kill()


def test_the_launch_file_the_parameters_and_the_tree_name_the_same_things():
    source = ast.parse((share_directory() / "launch/navigate.launch.py").read_text())
    tables = {
        each.targets[0].id: ast.literal_eval(each.value)
        for each in source.body
        if isinstance(each, ast.Assign)
    }
    text = (CONFIG / "nav2.yaml").read_text()
    nodes = {name.removeprefix("/**/"): each for name, each in yaml.safe_load(text).items()}
    assert set(nodes) == {*tables["SERVERS"], "global_costmap", "local_costmap"}
    required = {*tables["SERVERS"].values(), *tables["OTHER_PACKAGES"], "nav2_costmap_2d"}
    assert set(re.findall(r"plugin: (\w+)::", text)) <= required

    tree = ElementTree.parse(CONFIG / "navigate_to_pose.xml")
    for action, kind in (("ComputePathToPose", "planner"), ("FollowPath", "controller")):
        offered = nodes[f"{kind}_server"]["ros__parameters"][f"{kind}_plugins"]
        assert [tree.find(f".//{action}").get(f"{kind}_id")] == offered
