import json

import numpy as np
import pytest
from helpers.fuzzing import fuzz
from helpers.room_camera import WALK
from scipy.spatial.transform import Rotation

from p1ac_ros.io.recording import open_recording
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.maps.coverage import FixPredictor, coverage
from p1ac_ros.reports.alignment import Similarity
from p1ac_ros.reports.registration.fit import moved_map
from p1ac_ros.reports.runs import read_walk, report, timed_localize
from p1ac_ros.simulation.building import Building
from p1ac_ros.simulation.walks import looking
from p1ac_ros.support.images import read_image


def test_the_prediction_is_what_the_localizer_does(room, localizer, photo):
    headings, predictor = np.array([0, 90, 225]), FixPredictor(room.map, np.eye(3))
    fixes = []
    for heading in headings:
        localizer.reset()
        fixes.append(localizer.localize(photo(looking((0, 0, 1.4), heading, 10, 0)), 0).inliers > 0)
    assert list(predictor.has_fix(np.zeros(2), np.radians(headings))) == fixes == [1, 1, 0]
    assert not predictor.has_fix(np.array([-20.0, 0]), np.radians(headings)).any()


def test_coverage_does_not_depend_on_which_axis_is_up(room):
    turn = Rotation.from_euler("x", 90, degrees=True).as_matrix()
    upright = coverage(room.map, np.eye(3))
    turned = coverage(moved_map(room.map, Similarity(turn, np.zeros(3), 1.0)), turn)
    np.testing.assert_allclose(turned.places, upright.places, atol=1e-3)
    assert (turned.has_fix == upright.has_fix).mean() > 0.99
    assert 0.1 < upright.has_fix.mean() < 0.6


def test_lost_frames_are_marked_at_their_continuous_pose(room, localizer, photo, p1ac, tmp_path):
    image, path = photo(WALK[0]), tmp_path / "walk.json"
    shown = zip(
        open_recording(room.query_folder).frames, (0 * image, image, 0 * image), strict=False
    )
    path.write_text(json.dumps(report([timed_localize(localizer, *each) for each in shown])))
    walk = read_walk(path)
    assert (walk.unplaced, list(walk.is_lost)) == (1, [False, True])
    np.testing.assert_allclose(walk.positions, [WALK[0][:3, 3]] * 2, atol=0.01)
    np.testing.assert_allclose(walk.directions, [WALK[0][:3, 2]] * 2, atol=0.01)

    done = p1ac("map", "info", room.map_file, "--coverage", tmp_path / "a.png", "--report", path)
    assert done.status == 0
    plan = read_image(tmp_path / "a.png")[:-80].astype(int)  # without the legend
    assert (plan[..., 0] - plan[..., 2] > 80).mean() > 0.01  # blue rosettes
    assert (plan[..., 2] - plan[..., 0] > 120).sum() > 10  # a red mark
    fuzz(read_walk, path, path.read_bytes(), 200)


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        ({"state": "lost"}, "earlier release"),
        ({"state": "lost", "position": [1, 2], "direction": [1, 2]}, "is not a report"),
    ],
)
def test_a_report_without_positions_is_refused(room, p1ac, tmp_path, frame, cause):
    (tmp_path / "walk.json").write_text(json.dumps({"per_frame": [frame]}))
    arguments = ("map", "info", room.map_file, "--report", tmp_path / "walk.json")
    done = p1ac(*arguments, "--coverage", tmp_path / "a.png")
    assert (done.status, cause in done.err, (tmp_path / "a.png").exists()) == (2, True, False)
    assert "give --coverage" in p1ac(*arguments).err


def test_no_fix_is_promised_behind_a_wall():
    predictor = FixPredictor(build_map(Building().mapping_images()[:30]), np.eye(3))
    headings = np.radians(np.arange(0, 360, 30))
    assert predictor.has_fix(np.array([3.5, 2.0]), headings).mean() > 0.5
    for place in np.array([(5.8, 2.0), (3.0, 5.0), (-0.7, 2.0)]):  # next door, corridor, outside
        assert not predictor.is_open(place)
        assert not predictor.has_fix(place, headings).any()
