"""How the node keeps, renews and guides its Localizer."""

from dataclasses import replace

import numpy as np
import pytest
from rclpy.logging import get_logger
from scipy.spatial.transform import Rotation

from p1ac_ros import OrientedPointMap, RigLocalizer
from p1ac_ros.io.calibrations.camera_info import Calibration
from p1ac_ros.io.recording import open_recording
from p1ac_ros.ros.localizer.engine import Engine, Job
from p1ac_ros.ros.localizer.inputs.cameras.frame import Frame, Member, Mounts
from p1ac_ros.ros.messages.geometry import header_message
from p1ac_ros.ros.messages.images import image_message
from p1ac_ros.support.deadline import Deadline


def settled(engine, job):
    outcome = engine.process(job)
    return engine.await_search(job, outcome, Deadline()) if outcome.is_open else outcome


@pytest.fixture
def job(room):
    recording = open_recording(room.query_folder)
    image = image_message(recording.image(recording.frames[0]), header_message(0, "camera"))
    mounts = Mounts({0: Member("/image", Calibration(recording.camera))}, "camera")
    return Job(Frame(image.header, {0: image}, mounts), room.map)


@pytest.fixture
def engine(job):
    engine = Engine(get_logger("engine"))
    assert settled(engine, job).result.state == "relocalized"
    return engine


def with_members(job, *members):
    mounts = replace(job.frame.mounts, members=dict(enumerate(members)))
    return replace(job, frame=replace(job.frame, mounts=mounts))


def recalibrated(job, **changes):
    member = job.frame.mounts.members[0]
    return with_members(job, replace(member, calibration=replace(member.calibration, **changes)))


def test_the_track_lasts_until_the_calibration_or_the_map_changes(engine, job, room):
    camera = job.frame.mounts.members[0].calibration.camera
    assert settled(engine, recalibrated(job, camera=replace(camera))).result.state == "tracking"
    changed = recalibrated(job, camera=replace(camera, fx=camera.fx + 0.01))
    assert settled(engine, changed).result.state == "relocalized"
    in_another_map = replace(changed, map=OrientedPointMap.load(room.map_file))
    assert settled(engine, in_another_map).result.state == "relocalized"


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
