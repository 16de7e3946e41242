"""The nodes with few libraries, and with an rclpy whose private names have changed."""

import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

from helpers.mapping import shortened
from helpers.robot import CAMERA_ONLY, LOCALIZER, MAP_SERVER, is_near
from rclpy.subscription import Subscription
from sensor_msgs.msg import CompressedImage, Imu

from p1ac_ros.ros.localizer.inputs.sensor_subscription import SensorSubscription
from p1ac_ros.ros.messages.geometry import header_message, pose_from
from p1ac_ros.ros.runtime.context import camera_node
from p1ac_ros.ros.runtime.loop import Loop, Timer
from p1ac_ros.support.libraries import minimum_versions


def test_they_need_only_the_libraries_that_apt_has(robot, room, tmp_path, monkeypatch):
    absent = [*(minimum_versions().keys() - minimum_versions(for_tools=False)), "av"]
    assert "rosbags" in absent
    hiding = f"import sys; sys.modules.update(dict.fromkeys({absent}))"
    (tmp_path / "sitecustomize.py").write_text(hiding)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    robot.start(MAP_SERVER, map_file=str(room.map_file))
    robot.start(LOCALIZER, image_transport="compressed", **CAMERA_ONLY)
    robot.plug_in_camera(CompressedImage, "image/compressed")
    header, jpeg = header_message(robot.stamp_ns(0), "camera"), robot.recording.frames[0].path
    found = robot.connect(CompressedImage(header=header, format="jpeg", data=jpeg.read_bytes()))
    assert is_near(pose_from(found.pose), robot.truth(0))
    program = [sys.executable, Path(__file__).parents[2] / "scripts/p1ac_launch_source"]
    subprocess.run([*program, "", "", "", "/", "", room.map_file], check=True)
    refused = subprocess.run([*program, "", "", "walk.bag", "/"], capture_output=True, text=True)
    assert "rosbags>=" in refused.stderr


def test_the_executor_delivers_what_cannot_be_taken(robot, monkeypatch):
    scope = SimpleNamespace(node=robot.node, on_close=robot.callback)
    topic, publisher = SensorSubscription(scope, Imu, "imu", None), robot.advertise(Imu, "imu")
    topic.refresh()
    with monkeypatch.context() as patch:
        patch.setattr(Subscription, "handle", property(lambda _: nullcontext()))
        assert not list(topic.take_all())
    topic.refresh()
    robot.wait(publisher.get_subscription_count)
    assert robot.wait(lambda: [*topic.take_all()], lambda: publisher.publish(Imu()))[0] == Imu()


def test_the_executor_waits_where_the_loop_cannot(robot, monkeypatch):
    monkeypatch.setattr("p1ac_ros.ros.runtime.loop.rclpy_implementation", None)
    with camera_node("listener", robot.remappings) as node:
        loop, heard, publisher = Loop(node), [], robot.advertise(Imu, "imu")
        node.create_subscription(Imu, "imu", heard.append, 1)
        loop.timers[:] = [Timer(0.05, lambda: publisher.publish(Imu()))]
        assert robot.wait(lambda: loop.turn() or heard)[0] == Imu()


def test_the_demos_replay_needs_no_zenoh_router(room, tmp_path, monkeypatch):
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_zenoh_cpp")
    shortened(room.query_folder, tmp_path / "walk", 3)
    code = (
        "import sys; from p1ac_ros.ros.replay import replay_through_nodes as replay;"
        "print(len(replay(*sys.argv[1:])))"
    )
    command = [sys.executable, "-c", code, room.map_file, tmp_path / "walk"]
    assert subprocess.check_output(command, text=True) == "3\n"
