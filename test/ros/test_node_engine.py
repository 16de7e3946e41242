"""How the node keeps, renews and guides its Localizer."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.bag_writing import IMAGE_TOPIC, MAP_FROM_ODOM, Messages, write_entries
from rclpy.logging import get_logger
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CompressedImage

from p1ac_ros import OrientedPointMap, RigLocalizer
from p1ac_ros.geometry.poses import invert
from p1ac_ros.io.calibrations.camera_info import Calibration
from p1ac_ros.io.recording import open_recording
from p1ac_ros.reports.scoring import true_poses
from p1ac_ros.ros.localizer.engine import Engine, Job
from p1ac_ros.ros.localizer.inputs.cameras.frame import Mounts, PlacedCamera, ReceivedFrame
from p1ac_ros.ros.localizer.inputs.restarts import Restart
from p1ac_ros.ros.messages.geometry import header_message
from p1ac_ros.ros.messages.images import image_message
from p1ac_ros.support.images import encode_jpeg
from p1ac_ros.support.threads import Deadline, Immediate


def settled(engine, job):
    outcome = engine.process(job)
    return engine.await_search(job, outcome, Deadline()) if outcome.is_open else outcome


@pytest.fixture
def job(room):
    recording = open_recording(room.query_folder)
    image = image_message(recording.image(recording.frames[0]), header_message(0, "camera"))
    mounts = Mounts({0: PlacedCamera("/image", Calibration(recording.camera))}, "camera")
    return Job(ReceivedFrame(image.header, {0: image}, mounts), room.map)


@pytest.fixture
def engine(job):
    engine = Engine(get_logger("engine"))
    assert settled(engine, job).result.state == "relocalized"
    return engine


def with_members(job, *members):
    mounts = replace(job.frame.mounts, members=dict(enumerate(members)))
    return replace(job, frame=replace(job.frame, mounts=mounts))


def blinded(job, shape=(480, 640)):
    blank = image_message(np.zeros(shape, np.uint8), job.frame.header)
    return replace(job, frame=replace(job.frame, images={0: blank}))


def recalibrated(job, **changes):
    member = job.frame.mounts.members[0]
    return with_members(job, replace(member, calibration=replace(member.calibration, **changes)))


def test_another_calibration_ends_the_track_and_another_map_the_continuous_pose(engine, job, room):
    camera = job.frame.mounts.members[0].calibration.camera
    assert settled(engine, recalibrated(job, camera=replace(camera))).result.state == "tracking"
    changed = recalibrated(job, camera=replace(camera, fx=camera.fx + 3))
    assert settled(engine, blinded(changed)).result.continuous is not None
    assert settled(engine, changed).result.state == "relocalized"
    in_another_map = replace(changed, map=OrientedPointMap.load(room.map_file))
    assert settled(engine, blinded(in_another_map)).result.continuous is None
    assert settled(engine, in_another_map).result.state == "relocalized"


def test_a_request_to_relocalize_outlasts_an_unreadable_image(engine, job):
    unreadable = blinded(replace(job, restart=Restart()), (10, 10))
    assert "10x10" in settled(engine, unreadable).result.reason
    assert settled(engine, job).result.state == "relocalized"
    assert settled(engine, job).result.state == "tracking"


def test_the_node_and_the_command_give_the_same_poses_from_one_bag(room, tmp_path, p1ac):
    """It has a blackout, a stray view of another place, and a jump that the wheels tell."""
    folder, messages = open_recording(room.query_folder), Messages(is_ros1=False)
    truths, entries, jobs = true_poses(folder), [], []
    mounts = Mounts({0: PlacedCamera(IMAGE_TOPIC, Calibration(folder.camera))}, "camera")
    for number in (*range(25), *range(50, 60)):
        stamp_ns, odometry = folder.frames[number].stamp_ns, invert(MAP_FROM_ODOM) @ truths[number]
        picture = folder.image(folder.frames[59 if number == 20 else number])
        jpeg = encode_jpeg(picture * (not 10 <= number < 15), 95)
        entries.append((IMAGE_TOPIC, stamp_ns, messages.compressed(stamp_ns, "jpeg", jpeg)))
        entries.append(("/tf", stamp_ns, messages.transform(stamp_ns, "odom", "camera", odometry)))
        image = CompressedImage(header=header_message(stamp_ns, "camera"), format="jpeg", data=jpeg)
        jobs.append(Job(ReceivedFrame(image.header, {0: image}, mounts), room.map, odometry))
    entries.append(("/cam/camera_info", entries[0][1], messages.camera_info(folder.camera)))
    bag = write_entries(tmp_path / "drive.mcap", messages, entries)

    def written(*flags):
        command = ("localize", bag, "--map", room.map_file, "-o", tmp_path / "poses.txt", *flags)
        assert p1ac(*command).status == 0
        return np.loadtxt(tmp_path / "poses.txt")[:, 1:4]

    engine = Engine(get_logger("engine"), executor=Immediate())
    results = [engine.process(job).result for job in jobs]
    fixes = [each.map_from_camera[:3, 3] for each in results if each.state != "lost"]
    assert len(fixes) == len(jobs) - 6
    np.testing.assert_allclose(written(), fixes, atol=1e-5)
    continuous = [each.continuous.map_from_camera[:3, 3] for each in results]
    np.testing.assert_allclose(written("--continuous"), continuous, atol=1e-5)
    assert len(written("--no-odometry")) == len(fixes) + 1  # nothing then speaks against the stray


def test_fix_and_continuous_pose_are_of_the_optical_frame_of_a_rectified_camera(engine, job):
    turn, plain = Rotation.from_rotvec((0, 0.1, 0)).as_matrix(), settled(engine, job).result
    result = settled(engine, recalibrated(job, rectification=tuple(turn.ravel()))).result
    for pose in (result.map_from_camera, result.continuous.map_from_camera):
        np.testing.assert_allclose(pose[:3, :3], plain.map_from_camera[:3, :3] @ turn, atol=3e-3)


def test_the_continuous_pose_outlasts_a_camera_that_joins(engine, job):
    before, first = settled(engine, job).result.map_from_camera, job.frame.mounts.members[0]
    joined = with_members(job, first, replace(first, topic="/back/image"))
    blank = image_message(np.zeros((480, 640), np.uint8), job.frame.header)
    result = settled(engine, replace(joined, frame=replace(joined.frame, images={1: blank}))).result
    assert result.state == "lost"
    np.testing.assert_allclose(result.continuous.map_from_camera, before, atol=0.02)


def test_a_defect_in_the_library_costs_one_frame(engine, job, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(RigLocalizer, "localize", lambda *_: 1 / 0)
        assert "internal error: ZeroDivisionError" in settled(engine, job).result.reason
    assert settled(engine, job).result.state == "relocalized"


def test_a_stamp_that_cannot_be_dated_ahead_is_refused(engine, job):
    job.frame.header.stamp.sec = 2**31 - 1
    assert "/image: the stamp" in settled(engine, job).result.reason
