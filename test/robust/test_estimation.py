import dataclasses

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from p1ac_ros import AffineCorrespondences, InputError, estimate_pose
from p1ac_ros.geometry.correspondences import points_of
from p1ac_ros.geometry.poses import invert, pose_error, rigid, transform
from p1ac_ros.robust.problem import Problem
from p1ac_ros.robust.refinement.gauss_newton import descend
from p1ac_ros.robust.scoring.reprojection import support
from p1ac_ros.simulation.problems import (
    FOCAL_PX,
    noisy_scene,
    random_scene,
    with_outliers,
)

THRESHOLD = 4 / FOCAL_PX


def error_of(estimate, truth):
    return max(pose_error(invert(estimate.query_from_reference), invert(truth)))


def residuals(acs, pose):
    points = transform(pose, points_of(acs))
    return points[:, :2] / points[:, 2:] - acs.y


@pytest.mark.parametrize("outliers", [0, 0.5, 0.9, 0.98])
def test_finds_the_pose_and_its_inliers(rng, outliers):
    for _ in range(5):
        acs, truth, wrong = noisy_scene(rng, 1000, outliers)
        estimate = estimate_pose(acs, THRESHOLD)
        assert error_of(estimate, truth) < 0.01
        assert np.mean(estimate.inliers != ~wrong) < 0.02


@pytest.mark.parametrize(
    ("angle_deg", "moved"), [(0, False), (0, True), (0.01, True), (0.04, True)]
)
def test_near_the_identity_the_linearized_hypothesis_wins(rng, angle_deg, moved):
    for _ in range(10):
        acs, truth = random_scene(rng, 200, angle_deg, moved)
        estimate = estimate_pose(with_outliers(rng, acs, 0.3)[0], THRESHOLD)
        assert error_of(estimate, truth) < 1e-5
        assert estimate.solver == "linearized"


def test_far_from_the_identity_3q3_wins(rng):
    assert estimate_pose(random_scene(rng, 200, 40)[0], THRESHOLD).solver == "3q3"


def test_covariance_describes_the_error(rng):
    distances = []
    for _ in range(150):
        acs, truth, _ = noisy_scene(rng, 200, 0.3)
        estimate = estimate_pose(acs, THRESHOLD)
        found, true = invert(estimate.query_from_reference), invert(truth)
        turn = Rotation.from_matrix(found[:3, :3] @ true[:3, :3].T).as_rotvec()
        error = np.concatenate([found[:3, 3] - true[:3, 3], turn])
        distances.append(error @ np.linalg.solve(estimate.covariance, error))
    assert 4.5 < np.median(distances) < 7.5  # chi-squared with 6 degrees of freedom has 5.35


def test_support_is_the_msac_score(rng):
    acs, truth, _ = noisy_scene(rng, 500, 0.5)
    gains = 1 - (residuals(acs, truth) ** 2).sum(axis=1) / THRESHOLD**2
    columns = Problem.of_one_view(acs).columns.astype(np.float32)
    score = support(columns, truth[None, :3].copy(), THRESHOLD)[0]
    assert score == pytest.approx(np.maximum(gains, 0).sum(), rel=1e-4)


def test_descent_reaches_the_least_squares_pose(rng):
    acs, truth, _ = noisy_scene(rng, 300, 0)

    def moved(v):
        return rigid(Rotation.from_rotvec(v[:3]).as_matrix(), v[3:]) @ truth

    fit = least_squares(lambda v: residuals(acs, moved(v)).ravel(), np.zeros(6), gtol=1e-14)
    start = moved(np.full(6, 0.005))[:3].copy()
    found = descend(Problem.of_one_view(acs).columns, start, np.full(10, 1e3), 1.0, 0.0, 1000)
    np.testing.assert_allclose(found, moved(fit.x)[:3], atol=1e-7)


def test_two_steps_nearly_reach_the_minimum_of_the_cauchy_loss(rng):
    acs, truth, _ = noisy_scene(rng, 1000, 0.5)
    columns, start = Problem.of_one_view(acs).columns, truth[:3].copy()
    two, best = (descend(columns, start, np.full(n, THRESHOLD), 0.5, 0.0, 1000) for n in (2, 40))
    assert np.abs(two - best).max() < 0.03 * np.abs(start - best).max()  # plain steps leave 0.07


@pytest.mark.parametrize("count", [0, 1, 3, 30, 1000])
def test_only_outliers_give_no_pose(rng, count):
    for _ in range(5):
        assert estimate_pose(noisy_scene(rng, count, 1.0)[0], THRESHOLD) is None


@pytest.mark.parametrize("field", ["x", "y", "depth"])
def test_rows_that_are_not_finite_are_outliers(rng, field):
    acs, truth, _ = noisy_scene(rng, 500, 0.5)
    values = getattr(acs, field).copy()
    values[:50], values[50:100] = np.nan, np.inf
    estimate = estimate_pose(dataclasses.replace(acs, **{field: values}), THRESHOLD)
    assert error_of(estimate, truth) < 0.01
    assert not estimate.inliers[:100].any()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"threshold": 0}, "positive"),
        ({"threshold": np.nan}, "positive"),
        ({"threshold": 1, "method": "magic"}, "method must be one of"),
        ({"threshold": 1, "sampler": "magic"}, "sampler must be one of"),
        ({"threshold": 1, "refinement": "magic"}, "refinement must be one of"),
        ({"threshold": 1, "affine_threshold": -1}, "a number from 0"),
        ({"threshold": 1, "solver": "p3p", "sampler": "exhaustive"}, "one correspondence"),
        ({"threshold": 1, "solver": "magic"}, "solver must be one of p1ac"),
    ],
)
def test_bad_arguments_say_what_was_expected(arguments, expected):
    empty = AffineCorrespondences(*(np.empty((0, *s)) for s in [(2,), (2,), (2, 2), (), (3,)]))
    with pytest.raises(InputError, match=expected):
        estimate_pose(empty, **arguments)
