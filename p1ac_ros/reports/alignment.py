"""Bringing a trajectory into the frame of its reference."""

from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.poses import rotation_angle
from p1ac_ros.reports.scoring import Tolerance
from p1ac_ros.support.arrays import Float1, Float2, Float3
from p1ac_ros.support.errors import InputError

_MIN_POSES = 3
_TRIALS = 50
_REFITS = 3
_KEPT = 3.0  # times the median error
_STILL = 1e-6


@dataclass(frozen=True, eq=False)
class Similarity:
    rotation: Float2
    translation: Float1
    scale: float

    def __call__(self, poses: Float3) -> Float3:
        moved = poses.copy()
        moved[:, :3, :3] = self.rotation @ poses[:, :3, :3]
        moved[:, :3, 3] = self.points(poses[:, :3, 3])
        return moved

    def points(self, points: Float2) -> Float2:
        return self.scale * points @ self.rotation.T + self.translation


def align(poses: Float3, truths: Float3, tolerance: Tolerance, *, with_scale: bool) -> Similarity:
    """The best fit to most of the poses, so that a few wrong ones do not spoil the rest."""
    if len(poses) < _MIN_POSES:
        raise InputError(f"an alignment needs {_MIN_POSES} poses, but there are {len(poses)}")
    if with_scale and min(np.ptp(p[:, :3, 3], axis=0).max() for p in (poses, truths)) < _STILL:
        raise InputError("the camera does not move, so nothing tells the scale")
    lever = tolerance.distance / np.radians(tolerance.angle_deg)

    def errors(similarity: Similarity) -> Float1:
        moved = similarity(poses)
        distances = np.linalg.norm(moved[:, :3, 3] - truths[:, :3, 3], axis=1)
        return np.asarray(np.hypot(distances, lever * rotation_angle(moved, truths)))

    rng = np.random.default_rng(0)
    pairs = (rng.choice(len(poses), 2, replace=False) for _ in range(_TRIALS))
    best = min(
        (_fit(poses[pair], truths[pair], lever, with_scale) for pair in pairs),
        key=lambda similarity: float(np.median(errors(similarity))),
    )
    for _ in range(_REFITS):
        left = errors(best)
        kept = left <= max(_KEPT * np.median(left), tolerance.distance)
        best = _fit(poses[kept], truths[kept], lever, with_scale)
    return best


def _fit(poses: Float3, truths: Float3, lever: float, with_scale: bool) -> Similarity:
    """Least squares on distance^2 + (lever x angle)^2. Positions alone would leave the roll
    about a straight path open. The scale is the ratio of the spreads, as in Horn (1987)."""
    centre, true_centre = poses[:, :3, 3].mean(axis=0), truths[:, :3, 3].mean(axis=0)
    arms, true_arms = poses[:, :3, 3] - centre, truths[:, :3, 3] - true_centre
    spread, true_spread = float(np.linalg.norm(arms)), float(np.linalg.norm(true_arms))
    scale = true_spread / spread if with_scale and min(spread, true_spread) > 0 else 1.0
    turns = np.einsum("nij,nkj->ik", truths[:, :3, :3], poses[:, :3, :3])
    left, _, right = np.linalg.svd(scale * true_arms.T @ arms + lever**2 / 2 * turns)
    rotation = left * [1, 1, np.linalg.det(left @ right)] @ right
    return Similarity(rotation, true_centre - scale * rotation @ centre, scale)
