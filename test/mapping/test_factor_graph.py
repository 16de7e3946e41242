"""The sparse solver, against SciPy's general one on a plain statement of the same cost."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.poses import invert, offset_between, offset_by, pose_error, rigid, transform
from p1ac_ros.mapping.adjustment import sparse_solver
from p1ac_ros.mapping.adjustment.factor_graph import Anchor, Bundle, Link, Priors, adjusted_poses


def shaken(poses, rng, sigma):
    return np.array([offset_by(pose, rng.normal(0, sigma, 6)) for pose in poses])


def cauchy(errors, scale=3.0):
    return scale**2 * np.log1p(np.sum(np.square(errors)) / scale**2)


@pytest.fixture
def truth(rng):
    turns = Rotation.random(4, random_state=0).as_matrix()
    return np.array([rigid(turn, (*rng.normal(size=2), 0.4)) for turn in turns])


def test_a_pose_graph_with_a_wrong_loop_reaches_the_minimum(truth, rng, monkeypatch):
    monkeypatch.setattr(sparse_solver, "_SETTLED", 1e-12)
    steps = shaken(invert(truth) @ np.roll(truth, -1, axis=0), rng, 0.02)
    steps[3, :3, 3] += 1
    links = [Link(k, (k + 1) % 4, step, 0.03, 0.02, k > 0) for k, step in enumerate(steps)]
    root = 0.02 * np.eye(6) + rng.normal(0, 0.003, (6, 6))
    anchor = Anchor(0, truth[0], root @ root.T)
    up = {1: truth[1, 2, :3], 2: truth[2, 2, :3]}

    def cost(poses):
        off = offset_between(anchor.map_from_camera, poses[0])
        total = off @ np.linalg.solve(anchor.covariance, off)
        for link in links:
            off = offset_between(poses[link.first] @ link.first_from_second, poses[link.second])
            off /= np.repeat([link.shift_sigma, link.turn_sigma], 3)
            total += cauchy(off) if link.may_be_wrong else off @ off
        total += sum(
            cauchy((poses[k, :3, :3] @ u - (0, 0, 1)) / np.radians(1)) for k, u in up.items()
        )
        return total + sum(cauchy((pose[2, 3] - 0.4) / 0.02) for pose in poses)

    found = adjusted_poses(shaken(truth, rng, 0.05), Priors(links, [anchor], up, 0.4))
    best = minimize(
        lambda x: cost(np.array([*map(offset_by, found, x.reshape(4, 6))])), np.zeros(24)
    )
    assert cost(found) == pytest.approx(best.fun, rel=1e-4)
    assert max(max(pose_error(*pair)) for pair in zip(found, truth, strict=True)) < 0.15


@pytest.mark.parametrize("scale_from", ["distances", "baseline", "held points"])
@pytest.mark.parametrize("far", [0, 5e6])
def test_exact_bearings_give_the_true_poses(truth, rng, scale_from, far):
    points = rng.normal((far, 0, 0), 3, (30, 3))
    truth[:, 0, 3] += far
    view, point = np.divmod(np.arange(120), 30)
    origins = rng.normal(0, 0.3, (120, 3)) * (scale_from == "baseline")
    rays = np.concatenate([transform(invert(pose), points) for pose in truth]) - origins
    distances = np.linalg.norm(rays, axis=1)
    measured = distances if scale_from == "distances" else np.full(120, np.nan)
    held = [(k, points[k], 1e4 * np.eye(3)) for k in range(3) if scale_from == "held points"]
    start, rays = points + rng.normal(0, 0.01, points.shape), rays / distances[:, None]
    bundle = Bundle(start, view, point, rays, 0.01, measured, np.full(120, 0.02), held, origins)
    anchors = [] if held else [Anchor(0, truth[0], 1e-4 * np.eye(6))]
    found = adjusted_poses(shaken(truth, rng, 0.01), Priors(anchors=anchors), bundle)
    np.testing.assert_allclose(found, truth, rtol=0, atol=1e-5)
