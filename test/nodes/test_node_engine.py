"""How the node keeps and renews its Localizer."""

from dataclasses import replace

import pytest
from rclpy.logging import get_logger

from p1ac_ros import Localizer, OrientedPointMap
from p1ac_ros.io.recording import open_recording
from p1ac_ros.ros.localizer.camera_input import Frame
from p1ac_ros.ros.localizer.engine import Engine
from p1ac_ros.ros.messages.geometry import header_message
from p1ac_ros.ros.messages.images import image_message


@pytest.fixture
def frame(room):
    recording = open_recording(room.query_folder)
    image = image_message(recording.image(recording.frames[0]), header_message(0, "camera"))
    return Frame(image, recording.camera, "/image")


@pytest.fixture
def engine(room, frame):
    engine = Engine({}, get_logger("engine"))
    assert engine.process(frame, room.map).result.state == "relocalized"
    return engine


def test_the_track_lasts_until_the_calibration_or_the_map_changes(engine, frame, room):
    equal = replace(frame, camera=replace(frame.camera))
    assert engine.process(equal, room.map).result.state == "tracking"
    changed = replace(frame, camera=replace(frame.camera, fx=frame.camera.fx + 0.01))
    assert engine.process(changed, room.map).result.state == "relocalized"
    another_map = OrientedPointMap.load(room.map_file)
    assert engine.process(changed, another_map).result.state == "relocalized"


def test_a_defect_in_the_library_costs_one_frame(engine, frame, room, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Localizer, "localize", lambda *_: 1 / 0)
        outcome = engine.process(frame, room.map)
    assert outcome.is_error
    assert "internal error: ZeroDivisionError" in outcome.result.reason
    assert engine.process(frame, room.map).result.state == "relocalized"


def test_a_stamp_that_cannot_be_dated_ahead_is_refused(engine, frame, room):
    frame.image.header.stamp.sec = 2**31 - 1
    assert "/image: the stamp" in engine.process(frame, room.map).result.reason
