import json
import re
from dataclasses import replace

import numpy as np
import pytest
from helpers.bag_writing import (
    BASE_FROM_CAMERA,
    IMAGE_TOPIC,
    Messages,
    odom_from_base,
    write_bag,
    write_entries,
)
from helpers.mapping import score_of, shortened
from helpers.room_camera import CAMERA, WALK

from p1ac_ros import Camera
from p1ac_ros.geometry.camera import to_normalized, to_pixels
from p1ac_ros.geometry.poses import invert, perturbed
from p1ac_ros.io.recording import open_recording
from p1ac_ros.localization.calibration.hand_eye import BODY_FROM_OPTICAL
from p1ac_ros.simulation import walks

TOO_LONG = replace(CAMERA, fx=1.2 * CAMERA.fx, fy=1.2 * CAMERA.fy)


@pytest.fixture(scope="module")
def whole_walk(room, tmp_path_factory):
    """At a quarter of the rate, and so four times as fast."""
    folder = tmp_path_factory.mktemp("walk")
    walks.record(folder, room.world, CAMERA, WALK[::4])
    return folder


def bag_of(folder, path, info=None, mount=BASE_FROM_CAMERA):
    recording, messages = open_recording(folder), Messages(is_ros1=False)
    entries = [
        ("/cam/camera_info", 0, info or messages.camera_info(CAMERA)),
        ("/tf_static", 0, messages.transform(0, "base_link", "camera", mount)),
    ]
    for number, (frame, truth) in enumerate(zip(recording.frames, WALK[::4], strict=False)):
        stamp_ns = 10**12 + number * 4 * 10**9 // 30
        image = messages.compressed(stamp_ns, "jpeg", frame.path.read_bytes())
        odometry = messages.transform(stamp_ns, "odom", "base_link", odom_from_base(truth))
        entries += [(IMAGE_TOPIC, stamp_ns, image), ("/tf", stamp_ns, odometry)]
    return write_entries(path / "robot.mcap", messages, entries)


def page_of(run):
    assert run.status == 0, run.err
    return " ".join(run.out.split())


def test_localize_says_what_was_off(room, p1ac, tmp_path, caplog):
    query = shortened(room.query_folder, tmp_path / "query", 5)
    TOO_LONG.save(query / "camera.yaml")
    walk, report = tmp_path / "walk.txt", tmp_path / "report.json"
    assert (
        p1ac("localize", query, "--map", room.map_file, "-o", walk, "--report", report).status == 0
    )
    assert score_of(walk, query).recall == 1
    (warning,) = json.loads(report.read_text())["warnings"]
    assert re.search(r"focal length of 634.8 px is (19.9|20.\d)% too long", warning)
    assert warning in caplog.text


def test_a_camera_info_that_is_binned_twice(room, p1ac, whole_walk, tmp_path, caplog):
    info = Messages(is_ros1=False).camera_info(CAMERA)
    info = replace(info, width=1280, height=960, binning_x=2, binning_y=2)
    bag = bag_of(shortened(whole_walk, tmp_path / "walk", 3), tmp_path, info)
    page = page_of(p1ac("check", bag, "--map", room.map_file))
    assert "in 3 of 3 frames lens: fits" in page
    assert "binning is 2x2 as well" in page
    assert "binning" in caplog.text


def test_check_finds_nothing_on_a_sound_robot(room, p1ac, whole_walk, tmp_path):
    page = page_of(p1ac("check", bag_of(whole_walk, tmp_path), "--map", room.map_file))
    assert "lens: fits mounting: fits scale: fits clock: fits Nothing was found." in page


@pytest.mark.parametrize(
    ("mount", "words"),
    [
        (BASE_FROM_CAMERA @ invert(BODY_FROM_OPTICAL), "frame is not optical"),
        (perturbed(BASE_FROM_CAMERA, [0, 0, 0, 0.1, 0, 0]), "turned by 5.7 degrees"),
    ],
)
def test_check_gives_the_right_mounting(room, p1ac, whole_walk, tmp_path, mount, words):
    page = page_of(p1ac("check", bag_of(whole_walk, tmp_path, mount=mount), "--map", room.map_file))
    assert "mounting: does not fit scale: fits" in page
    assert words in page
    angles = [float(each) for each in re.search(r"rpy (\S+) (\S+) (\S+)\.", page).groups()]
    assert angles == pytest.approx([-np.pi / 2, 0, -np.pi / 2], abs=0.01)


def test_check_says_what_it_could_not_check(room, p1ac, tmp_path):
    query = shortened(room.query_folder, tmp_path / "query", 3)
    assert "robot: not checked" in page_of(p1ac("check", query, "--map", room.map_file))
    bag = write_bag(tmp_path / "robot.mcap", query)
    assert "too little motion" in page_of(p1ac("check", bag, "--map", room.map_file))
    for source, cause in ((bag, "has no frame 'wheels'"), (query, "does not apply")):
        run = p1ac("check", source, "--map", room.map_file, "--odom-frame", "wheels")
        assert run.status == 2
        assert cause in run.err


def test_calibrate_needs_no_calibration(room, p1ac, tmp_path):
    # Tangential terms are not fitted, and would pass for 1.5 px of the principal point.
    camera = replace(CAMERA, distortion=(*CAMERA.distortion[:2], 0.0, 0.0, 0.0))
    walks.record(walk := tmp_path / "walk", room.world, camera, WALK[::4])
    output = tmp_path / "camera.yaml"
    page = page_of(p1ac("calibrate", walk / "rgb", "--map", room.map_file, "-o", output))
    found = Camera.load(output)
    assert found.matrix == pytest.approx(camera.matrix, abs=0.5)
    corners = np.array([[40.0, 40], [600, 40], [40, 440], [600, 440]])
    assert to_pixels(found, to_normalized(camera, corners)[0])[0] == pytest.approx(corners, abs=2)
    assert f"fx {found.fx:.1f} +- " in page
    assert f"# fx {found.fx:.1f} +- " in output.read_text()


def test_calibrate_names_the_missing_motion_and_writes_nothing(room, p1ac, tmp_path):
    wall, output = tmp_path / "wall", tmp_path / "camera.yaml"
    walks.record(wall, room.world, CAMERA, [walks.looking((1.0, 1.2, 1.9), 90, 0, 0)] * 2)
    run = p1ac("calibrate", wall, "--map", room.map_file, "-o", output)
    assert run.status == 2
    assert "the focal length is uncertain by" in run.err
    assert "at a slant" in run.err
    assert not output.exists()
    run = p1ac("calibrate", wall, "--map", room.map_file, "-o", wall / "camera.yaml")
    assert "it is also an input" in run.err
