"""`p1ac play`, and whole recordings replayed through both nodes."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers.bag_writing import IMAGE_TOPIC, MAP_FROM_ODOM, write_bag
from helpers.mapping import shortened
from helpers.rig_files import write_camchain, write_imu_table
from helpers.robot import TIMEOUT, is_near, matrix_of
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, Imu
from tf2_msgs.msg import TFMessage

from p1ac_ros.geometry.poses import from_quaternion, invert, pose_error
from p1ac_ros.io.calibrations.camera_info import calibration_from
from p1ac_ros.io.recording import open_recording
from p1ac_ros.io.trajectory import read_trajectory
from p1ac_ros.ros.messages.geometry import stamp_ns_of
from p1ac_ros.ros.replay import replay_through_nodes
from p1ac_ros.ros.replaying.run import measure_memory
from p1ac_ros.ros.runtime.scope import latched
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import silently

P1AC = (sys.executable, "-m", "p1ac_ros")


def children():
    return set(Path(f"/proc/self/task/{os.getpid()}/children").read_text().split())


def errors_in_tolerances(frames, folder):
    """Of those with a fix, after the checks that hold however many are dropped."""
    assert [f.stamp for f in frames] == [f.stamp for f in open_recording(folder).frames]
    assert frames[-1].state != "dropped"
    truth, errors = read_trajectory(folder / "groundtruth.txt"), []
    for frame in frames:
        assert frame.state == "dropped" or frame.milliseconds > 0
        if frame.state not in ("dropped", "lost"):
            np.testing.assert_allclose(frame.transform, frame.map_from_camera, atol=1e-9)
            distance, angle = pose_error(frame.map_from_camera, truth.at(frame.stamp))
            errors.append(max(distance / 0.05, angle / np.radians(5)))
    assert all(error <= 5 for error in errors)
    return np.array(errors)


def check_lockstep(map_file, folder):
    frames = replay_through_nodes(map_file, folder, in_lockstep=True)
    assert "dropped" not in {frame.state for frame in frames}
    assert (errors_in_tolerances(frames, folder) <= 1).sum() >= 0.9 * len(frames)


def test_the_room_is_localized_through_the_nodes(room):
    check_lockstep(room.map_file, room.query_folder)


def test_the_kitchen_is_localized_through_the_nodes(scenes, scene_map, tmp_path):
    scene_map("kitchen").save(tmp_path / "kitchen.p1map")
    query = shortened(scenes / "kitchen/query", tmp_path / "query", 180)
    check_lockstep(tmp_path / "kitchen.p1map", query)


def test_most_of_the_street_has_a_fix_through_the_nodes(scenes, scene_map, tmp_path):
    scene_map("street").save(tmp_path / "street.p1map")
    frames = replay_through_nodes(
        tmp_path / "street.p1map", scenes / "street/query", in_lockstep=True
    )
    assert sum(frame.map_from_camera is not None for frame in frames) > len(frames) / 2


def test_a_replay_in_real_time_has_no_wrong_pose_and_leaves_nothing_behind(room):
    before = children(), dict(os.environ)
    frames = replay_through_nodes(room.map_file, room.query_folder)
    assert len(errors_in_tolerances(frames, room.query_folder))
    assert (children(), dict(os.environ)) == before


def test_the_nodes_memory_is_measured(room, tmp_path):
    recording = open_recording(shortened(room.query_folder, tmp_path / "query", 30))
    memory = measure_memory(room.map_file, recording, False, 1, silently)
    assert 100 < memory.resident_megabytes <= memory.peak_megabytes < 450


def test_an_interrupted_replay_ends_its_nodes(room):
    before, during = children(), set()

    def interrupt(_frames, _label):
        during.update(children())
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        replay_through_nodes(room.map_file, room.query_folder, interrupt)
    assert len(during - before) == 2
    assert children() == before


def test_a_replay_refuses_a_bad_map_instead_of_waiting(room, tmp_path):
    with pytest.raises(InputError, match=r"absent\.p1map"):
        replay_through_nodes(tmp_path / "absent.p1map", room.query_folder)


def test_play_publishes_every_frame_with_its_own_stamp(robot, room):
    remappings = [f"--remap={rule}" for rule in (*robot.remappings, "image:=left")]
    command = [*P1AC, "play", room.query_folder, "--wait", "--frame-id", "eye", *remappings]
    robot.listen(CameraInfo, "camera_info")
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as player:
        try:
            assert "Waiting for a subscriber" in player.stderr.readline()
            robot.wait(lambda: robot.node.count_publishers(f"{robot.namespace}/camera_info"))
            robot.pause(1.0)
            assert not robot.heard["camera_info"]
            robot.listen(Image, "left")
            robot.wait(lambda: player.poll() is not None)
        finally:
            player.kill()
    assert player.returncode == 0
    for topic in ("left", "camera_info"):
        robot.answer(topic, robot.stamp_ns(-1))
    robot.pause(0.5)  # for any that should not follow
    stamps = [frame.stamp_ns for frame in robot.recording.frames]
    for topic in ("left", "camera_info"):
        assert [stamp_ns_of(message.header) for message in robot.heard[topic]] == stamps
    assert robot.heard["left"][-1] == robot.image(-1, "eye")
    assert calibration_from(robot.heard["camera_info"][-1]).camera == robot.recording.camera


def test_play_publishes_a_rig_and_its_imu_with_their_mountings(robot, tmp_path):
    frames, poses = (
        robot.recording.frames[:2],
        [from_quaternion((k, 0, 1), (k, 1, 0, 1)) for k in (0, 1)],
    )
    for name in ("cam0", "cam1"):
        (tmp_path / name).mkdir()
        for frame in frames:
            (tmp_path / name / frame.path.name).symlink_to(frame.path)
        robot.listen(Image, f"{name}/image")
        robot.listen(CameraInfo, f"{name}/camera_info")
    write_camchain(tmp_path / "camchain.yaml", [robot.recording.camera] * 2, poses)
    stamps = [frame.stamp_ns for frame in frames]
    write_imu_table(tmp_path / "imu0.csv", stamps, [(1, 2, 3)] * 2, [(4, 5, 6)] * 2)
    robot.listen(Imu, "imu")
    robot.listen(TFMessage, "tf_static", latched())
    rules = (f"--remap={rule}" for rule in robot.remappings)
    command = [
        *P1AC,
        "play",
        tmp_path,
        "--cameras=all",
        "--imu",
        "--wait",
        "--frame-id=eye",
        *rules,
    ]
    with subprocess.Popen(command) as player:
        try:
            robot.wait(lambda: player.poll() is not None)
        finally:
            player.kill()
    assert player.returncode == 0
    for topic, frame in (("cam0/image", "eye"), ("cam1/camera_info", "cam1"), ("imu", "imu")):
        robot.wait(lambda topic=topic: len(robot.heard[topic]) == 2)
        heard = [(stamp_ns_of(each.header), each.header.frame_id) for each in robot.heard[topic]]
        assert heard == [(stamp, frame) for stamp in stamps]
    turning = robot.heard["imu"][0].angular_velocity
    assert np.allclose((turning.x, turning.y, turning.z), (1, 2, 3))
    links = {t.child_frame_id: t for m in robot.heard["tf_static"] for t in m.transforms}
    assert links["cam1"].header.frame_id == "eye"
    assert np.allclose(matrix_of(links["cam1"]), invert(poses[0]) @ poses[1])
    assert np.allclose(matrix_of(links["imu"]), invert(poses[0]))


@pytest.mark.parametrize("name", ["walk.mcap", "walk.bag"])
def test_a_looping_bag_gives_right_transforms_on_every_pass(localizing, room, tmp_path, name):
    robot = localizing(use_sim_time=True, image_transport="compressed")
    robot.listen(Clock, "/clock")
    bag = write_bag(tmp_path / name, room.query_folder)
    rules = (*robot.remappings, f"{IMAGE_TOPIC}:=image/compressed", "/cam/camera_info:=camera_info")
    command = [*P1AC, "play", bag, "--wait", "--loop", *(f"--remap={rule}" for rule in rules)]

    def found():
        everything = [each for message in robot.heard["tf"] for each in message.transforms]
        return [each for each in everything if each.header.frame_id == "map"]

    def has_looped():
        return (np.diff([stamp_ns_of(each.header) for each in found()[:-3]]) < 0).any()

    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as player:
        try:
            robot.wait(lambda: has_looped() or player.poll() is not None)
            player.send_signal(signal.SIGINT)
            assert player.wait(TIMEOUT) == 0, player.stderr.read()
        finally:
            player.kill()
    assert has_looped()
    assert all(is_near(matrix_of(each), MAP_FROM_ODOM) for each in found())
    times = {message.clock.sec for message in robot.heard["/clock"]}
    assert times == {robot.image(index).header.stamp.sec for index in (0, -1)}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_play_ends_cleanly_however_often_it_is_asked_to(robot, room, number):
    robot.listen(CameraInfo, "camera_info")
    rules = (f"--remap={rule}" for rule in robot.remappings)
    command = [*P1AC, "play", room.query_folder, "--loop", "--rate=1000", *rules]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as player:
        try:
            robot.wait(lambda: robot.heard["camera_info"])
            robot.wait(lambda: player.send_signal(number) or player.poll() is not None)
        finally:
            player.kill()
        assert (player.returncode, player.stderr.read()) == (0, "")


@pytest.mark.parametrize(
    ("option", "cause"), [("--camera=absent.yaml", "absent.yaml"), ("--rate=nan", "positive")]
)
def test_play_refuses_bad_input(room, option, cause):
    command = [*P1AC, "play", room.query_folder, option]
    done = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT)
    assert done.returncode == 2
    assert cause in done.stderr
