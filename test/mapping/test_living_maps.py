"""A map is extended from a node's folder, another map or a rig, and grows only with its site."""

import dataclasses
import shutil
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from helpers.mapping import poses_of
from helpers.rig_files import write_camchain

from p1ac_ros import OrientedPointMap
from p1ac_ros.geometry.camera import fitted_to
from p1ac_ros.geometry.poses import from_quaternion, invert
from p1ac_ros.io.keyframe_folder import Keyframe, Picture, keyframe_files, read_visit
from p1ac_ros.io.recorder import Recorder
from p1ac_ros.io.trajectory import write_trajectory
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.mapping.extension.extender import Addition, extend_map
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.maps.editing import with_views
from p1ac_ros.maps.oriented_point_map import parts_of
from p1ac_ros.reports.alignment import Similarity
from p1ac_ros.reports.registration.fit import moved_map
from p1ac_ros.simulation import walks
from p1ac_ros.support.images import to_grey
from p1ac_ros.support.progress import silently

CAMERA = fitted_to(walks.MAP_CAMERA, 320, 240)
WALK = np.array(walks.mapping_walk(60))
ELSEWHERE = from_quaternion((3, -1, 0.5), (0, 0, 0.6, 0.8))
RELEASED = [Path(__file__).parents[1] / f"maps/data/room_v{number}.p1map" for number in (1, 2)]


@pytest.fixture(scope="module")
def greys(room):
    rng = np.random.default_rng(0)
    return [to_grey(walks.photograph(room.world, CAMERA, pose, rng)) for pose in WALK]


@pytest.fixture
def extend(p1ac, tmp_path):
    def run(old, *source):
        done = p1ac("map", "extend", old, *source, "-o", tmp_path / "new.p1map")
        assert done.status == 0, done.err
        before, after = map(OrientedPointMap.load, (old, tmp_path / "new.p1map"))
        np.testing.assert_array_equal(after.positions[: len(before.positions)], before.positions)
        assert "changed:      0 old views" in done.out
        return after.views[len(before.views) :]

    return run


def farthest(views, poses):
    apart = poses_of(views)[:, None, :3, 3] - poses[:, :3, 3]
    return np.linalg.norm(apart, axis=2).min(axis=1).max()


def record(recorder, greys, known, shots, has_fix):
    for shot in shots:
        picture, pose = Picture(CAMERA, np.eye(4), greys[shot]), WALK[shot]
        frame = Keyframe(abs(shot - shots[0]) / 3, [picture], ELSEWHERE @ pose, pose)
        recorder.add(frame, has_fix(shot), parts_of(known).catalogue)
    recorder.interrupt()


def test_a_recorder_keeps_what_the_map_lacks_and_some_around_it(room, greys, tmp_path):
    record(Recorder(tmp_path, 1e9), greys, room.map, range(60), lambda _: True)
    assert not list(tmp_path.iterdir())
    record(Recorder(tmp_path, 1e9), greys, room.map, range(60), lambda n: n not in (15, 16, 45))
    visit = read_visit(tmp_path)
    assert np.rint(3 * visit.stamps).tolist() == [*range(6, 27), *range(36, 56)]
    assert list(visit.starts) == [0, 21]
    np.testing.assert_allclose(visit.images[0].map_from_camera, ELSEWHERE @ WALK[6], atol=1e-9)


def test_a_recorder_stops_at_its_limit_and_at_a_full_disk(room, greys, tmp_path, monkeypatch):
    record(recorder := Recorder(tmp_path, 2e5), greys, room.map, range(20), lambda _: False)
    assert 1e5 < sum(file.stat().st_size for file in tmp_path.iterdir()) <= 2e5
    assert "limit of 0.2 MB" in recorder.fault
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    record(recorder := Recorder(tmp_path, 1e9), greys, room.map, range(3), lambda _: False)
    assert (recorder.written, "the disk is full" in recorder.fault) == (0, True)


@pytest.mark.parametrize("old", RELEASED, ids=["1", "2"])
def test_a_released_map_is_extended_from_a_folder_after_a_power_cut(
    old, greys, extend, tmp_path, caplog
):
    recorder = Recorder(folder := tmp_path / "kept", 1e9)
    record(recorder, greys, OrientedPointMap.load(old), range(22, 5, -1), lambda _: False)
    *_, cut, empty = keyframe_files(folder)
    cut.write_bytes(cut.read_bytes()[:5000])
    empty.write_bytes(b"")
    added = extend(old, folder)
    assert "2 damaged keyframes are left out" in caplog.text
    assert farthest(added, WALK) < 0.03
    assert farthest(added[-1:], WALK[8:9]) < 0.03


def test_another_map_in_a_frame_of_its_own_extends_a_map(room, extend, tmp_path):
    numbers = np.arange(len(room.map.views))
    with_views(room.map, numbers < 8).save(tmp_path / "one.p1map")
    wing = with_views(room.map, (numbers >= 4) & (numbers < 16))
    moved_map(wing, Similarity(ELSEWHERE[:3, :3], ELSEWHERE[:3, 3], 1.03)).save(
        tmp_path / "other.p1map"
    )
    added = extend(tmp_path / "one.p1map", tmp_path / "other.p1map")
    assert added[-1].name == wing.views[-1].name
    assert farthest(added, poses_of(wing.views)) < 0.02


def test_a_rig_extends_and_aligns_a_map_by_the_one_camera_that_sees_it(
    room, photo, extend, p1ac, tmp_path
):
    back = from_quaternion((0, 0, -0.1), (0, 1, 0, 0))
    (rig := tmp_path / "rig").mkdir()
    for name, mount in (("back", back), ("front", np.eye(4))):
        (rig / name).mkdir()
        for shot in range(14, 22):
            cv2.imwrite(str(rig / name / f"10{shot}.0.png"), photo(WALK[shot] @ mount, CAMERA))
    write_camchain(rig / "camchain.yaml", [CAMERA] * 2, [back, np.eye(4)])
    added = extend(RELEASED[1], rig, "--cameras", "back,front")
    behind = [view for view in added if "back" in view.name]
    assert len(behind) >= 6
    assert farthest(behind, WALK @ back) < 0.03

    poses = [(f"10{shot}.0", ELSEWHERE @ WALK[shot] @ back) for shot in range(14, 22)]
    write_trajectory(tmp_path / "poses.txt", poses)
    options = "--cameras", "back,front", "--poses", tmp_path / "poses.txt", "--keep-scale"
    assert p1ac("map", "align", RELEASED[1], rig, *options, "-o", tmp_path / "moved").status == 0
    before, after = (OrientedPointMap.load(f).views for f in (RELEASED[1], tmp_path / "moved"))
    np.testing.assert_allclose(invert(ELSEWHERE) @ poses_of(after), poses_of(before), atol=0.03)


def test_a_view_is_retired_when_two_visits_contradict_it(room):
    old = with_views(room.map, np.arange(len(room.map.views)) < 3)
    centre = old.views[1].map_from_camera[:3, 3]
    seen = dataclasses.replace(old.observations, descriptor=old.observations.descriptor[::-1])
    shrunk = moved_map(old, Similarity(np.eye(3), 0.3 * centre, 0.7))
    named = tuple(dataclasses.replace(view, name=f"new {view.name}") for view in shrunk.views)
    nearer = dataclasses.replace(shrunk, views=named, observations=seen)
    visit = Addition(nearer, np.ones(3, bool), {})
    once = extend_map(old, visit, "confirmed", silently)
    assert (len(once.contradicted), once.added, once.dropped) == (3, 3, 0)
    assert extend_map(once.map, visit, "confirmed", silently).dropped == 0
    later = tuple(dataclasses.replace(view, name=f"later {view.name}") for view in nearer.views)
    visit = Addition(dataclasses.replace(nearer, views=later), np.ones(3, bool), {})
    assert extend_map(once.map, visit, "none", silently).dropped == 0
    twice = extend_map(once.map, visit, "confirmed", silently)
    assert (twice.added, twice.dropped) == (0, 3)
    np.testing.assert_allclose(twice.map.positions, nearer.positions)


def test_further_passes_add_no_view_unless_they_show_something_else(greys):
    passes = [greys[:40:2], greys[1:40:2], greys[:40:2], [~grey for grey in greys[:40:2]]]
    images = [
        PosedImage(f"{number}/{k}", CAMERA, WALK[2 * k + (number == 1)], lambda grey=grey: grey)
        for number, shown in enumerate(passes)
        for k, grey in enumerate(shown)
    ]
    counts = np.bincount([int(view.name[0]) for view in build_map(images).views])
    assert counts[0] == counts[3] == 20
    assert counts[1] + counts[2] <= 4
