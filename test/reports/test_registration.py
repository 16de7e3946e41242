import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from p1ac_ros import InputError
from p1ac_ros.io.tables.positions import Positions
from p1ac_ros.reports.alignment import Similarity
from p1ac_ros.reports.registration.pose_fit import fit_poses
from p1ac_ros.reports.registration.position_fit import fit_positions
from p1ac_ros.simulation.walks import looking, mapping_walk

TRUTH = Similarity(Rotation.from_rotvec((0.3, -0.2, 2)).as_matrix(), np.array([5, -7, 1]), 2.5)
PLACES = np.array([(0, 0, 0), (4, 0, 0), (0, 3, 0), (5, 4, 2), (1, 6, 1)], float)
PLAN, WALK = PLACES[:, :2], np.array(mapping_walk())
LINE = np.outer(range(4), (1.0, 2, 0))
NARROW = np.array([(0, 0, 0), (8, 0, 0), (4, 0.4, 0)])


def fitted(places, known, up=(0, 0, 1), with_scale=True):
    rows = Positions(places, known, [f"line {i + 1}" for i in range(len(known))])
    return fit_positions(rows, np.array(up), 0.25, with_scale=with_scale)


def assert_is_truth(fit):
    np.testing.assert_allclose(fit.new_from_map(WALK), TRUTH(WALK), atol=1e-9)


@pytest.mark.parametrize("count", [3, 5])
def test_positions_give_the_similarity(count, caplog):
    assert_is_truth(fitted(PLACES[:count], TRUTH.points(PLACES[:count])))
    assert not caplog.text


def test_a_plan_turns_the_map_about_z_and_may_keep_its_scale():
    known = 1.01 * PLAN @ [[0, 1], [-1, 0]] + (12, 3)
    moved = fitted(PLAN, known).new_from_map.points(np.array([[1.0, 0, 1]]))
    np.testing.assert_allclose(moved, [[12, 4.01, 1.01]])
    kept = fitted(PLAN, known, with_scale=False)
    assert kept.new_from_map.scale == 1
    assert kept.distances[0] == pytest.approx(0.01 * np.hypot(*PLAN.mean(axis=0)))


@pytest.mark.parametrize(
    ("places", "known", "options", "cause"),
    [
        (PLACES[:2], PLACES[:2], {}, "needs 3 positions"),
        (LINE, LINE, {}, "in the map lie on one line"),
        (PLAN, 0 * PLAN, {}, "known positions lie on one line"),
        (PLAN, PLAN[:, ::-1], {}, "mirror image of"),
        (PLACES, PLACES * (1, -1, 1), {}, "mirror image of"),
        (PLACES[:3], PLACES[:3] * (1, -1, 1), {}, "upside down"),
        (PLACES, PLACES + np.outer(np.arange(5) == 3, (2, 0, 0)), {}, "fit without line 4"),
        (PLACES, PLACES[[2, 4, 3, 0, 1]], {}, "check the rows"),
        (PLACES, 100 * PLACES, {"with_scale": False}, "scale of 100"),
        (NARROW, NARROW * (1, 1.5, 1), {}, "too close"),
        (PLAN, PLAN, {"up": (0, -1, 0)}, "whose z is up"),
    ],
)
def test_bad_positions_are_refused(places, known, options, cause):
    with pytest.raises(InputError, match=cause):
        fitted(places, known, **options)


def test_positions_on_one_wall_give_a_warning(caplog):
    fitted(PLACES[:3, ::-1], PLACES[:3, ::-1])
    assert "mirror image would go unnoticed" in caplog.text


def test_wrong_poses_are_left_out_and_counted(caplog):
    targets = TRUTH(WALK)
    targets[:5, :3, 3] += 3
    assert_is_truth(fit_poses(np.stack([WALK, targets], axis=1), 0.25, with_scale=True))
    assert "15 of 20 poses agree" in caplog.text


@pytest.mark.parametrize(
    ("targets", "with_scale"),
    [
        (WALK[::-1], True),
        (WALK @ looking((0, 0, 0), 0, 0, 0).T, True),  # a body's axes
        (np.diag([1, -1, 1, 1]) @ WALK @ np.diag([1, -1, 1, 1]), True),
        (TRUTH(WALK), False),
    ],
)
def test_poses_of_something_else_are_refused(targets, with_scale):
    with pytest.raises(InputError, match="poses agree"):
        fit_poses(np.stack([WALK, targets], axis=1), 0.25, with_scale=with_scale)


def test_turning_on_the_spot_tells_all_but_the_scale(rng):
    pairs = np.stack([WALK, WALK], axis=1)
    pairs[:, :, :3, 3] = rng.normal(0, 0.01, (20, 2, 3))
    with pytest.raises(InputError, match="give --keep-scale"):
        fit_poses(pairs, 0.25, with_scale=True)
    assert fit_poses(pairs, 0.25, with_scale=False).angles_deg.max() < 0.1
