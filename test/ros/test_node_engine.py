"""How the node keeps, renews and guides its Localizer."""

from dataclasses import replace

import numpy as np
import pytest
from rclpy.logging import get_logger
from scipy.spatial.transform import Rotation

from p1ac_ros import Localizer, OrientedPointMap
from p1ac_ros.io.calibrations.camera_info import Calibration
from p1ac_ros.io.recording import open_recording
from p1ac_ros.ros.localizer.engine import Engine, Job
from p1ac_ros.ros.localizer.inputs.camera import Frame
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
    return Job(Frame(image, Calibration(recording.camera), "/image"), room.map)


@pytest.fixture
def engine(job):
    engine = Engine(get_logger("engine"))
    assert settled(engine, job).result.state == "relocalized"
    return engine


def recalibrated(job, **changes):
    calibration = replace(job.frame.calibration, **changes)
    return replace(job, frame=replace(job.frame, calibration=calibration))


def test_the_track_lasts_until_the_calibration_or_the_map_changes(engine, job, room):
    camera = job.frame.calibration.camera
    assert settled(engine, recalibrated(job, camera=replace(camera))).result.state == "tracking"
    changed = recalibrated(job, camera=replace(camera, fx=camera.fx + 0.01))
    assert settled(engine, changed).result.state == "relocalized"
    in_another_map = replace(changed, map=OrientedPointMap.load(room.map_file))
    assert settled(engine, in_another_map).result.state == "relocalized"


def test_odometry_reaches_the_library_as_that_of_the_rectified_camera(engine, job, monkeypatch):
    turn, seeds, localize = Rotation.from_rotvec((0, 0.1, 0)).as_matrix(), [], Localizer.localize
    monkeypatch.setattr(Localizer, "localize", lambda *a: seeds.append(a[3]) or localize(*a))
    rectified = recalibrated(job, rectification=tuple(turn.ravel()))
    settled(engine, replace(rectified, odom_from_optical=np.eye(4)))
    np.testing.assert_allclose(seeds[0][:3, :3], turn.T, atol=1e-12)


def test_a_defect_in_the_library_costs_one_frame(engine, job, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Localizer, "localize", lambda *_: 1 / 0)
        assert "internal error: ZeroDivisionError" in settled(engine, job).result.reason
    assert settled(engine, job).result.state == "relocalized"


def test_a_stamp_that_cannot_be_dated_ahead_is_refused(engine, job):
    job.frame.image.header.stamp.sec = 2**31 - 1
    assert "/image: the stamp" in settled(engine, job).result.reason
