"""The non-minimal steps, which fit a pose to many points."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from p1ac_ros.geometry.poses import invert
from p1ac_ros.robust.generalized import in_one_pinhole
from p1ac_ros.robust.refinement.gauss_newton import descend
from p1ac_ros.robust.scoring.reprojection import cauchy_scale, reprojection_errors
from p1ac_ros.support.arrays import Float1, Float2

_MIN_POINTS = 6
_LAST_ROW = (0, 0, 0, 1)
_STOP = (cv2.TERM_CRITERIA_COUNT + cv2.TERM_CRITERIA_EPS, 10, 1e-10)
_PINHOLE = (np.eye(3), np.zeros(4))

#: (columns, pose, threshold) to a better pose
Step = Callable[[Float2, Float2, float], Float2]

# In inlier thresholds. A pose from one correspondence fits only its own neighbourhood at first.
_SHRINKING = np.array([20, 20, 14, 10, 7, 5, 3.5, 2.5, 1.6, 1, 1, 1])
_SHRINKING_FOR_EPNP = np.array([20, 10, 5, 2.5, 1])
_STEADY = np.ones(20)
_GROWING_POINTS = 150  # more compare two poses more fairly, and `finish` takes all of them anyway


def _refit(columns: Float2, pose: Float2, cutoffs: Float1) -> Float2:
    """For each cutoff in turn, fit the points that the last pose has within it."""
    for cutoff in cutoffs:
        near = np.ascontiguousarray(columns[:, reprojection_errors(columns, pose) < cutoff])
        if near.shape[1] < _MIN_POINTS:
            break
        pose = _fit(near, pose)
    return pose


def _fit(columns: Float2, pose: Float2) -> Float2:
    """OpenCV knows one pinhole, so of a rig only the first point's camera has a say."""
    (pinhole,), (y,) = in_one_pinhole(columns, np.arange(columns.shape[1])[None])
    is_seen, pinhole_from_rig = np.isfinite(y[:, 0]), np.vstack([pinhole, _LAST_ROW])
    if np.count_nonzero(is_seen) < _MIN_POINTS:
        return pose
    own = np.vstack([columns[:3], y.T, columns[5]]).compress(is_seen, axis=1)
    fitted = _fit_pinhole(own, pinhole @ np.vstack([pose, _LAST_ROW]))
    return np.asarray(invert(pinhole_from_rig)[:3] @ np.vstack([fitted, _LAST_ROW]))


def _fit_pinhole(columns: Float2, pose: Float2) -> Float2:
    size = np.abs(columns[:3]).mean()  # OpenCV's tolerances are absolute
    points, y = np.ascontiguousarray(columns[:3].T) / size, np.ascontiguousarray(columns[3:5].T)
    try:
        _, turn, shift = cv2.solvePnP(points, y, *_PINHOLE, flags=cv2.SOLVEPNP_EPNP)
        # EPnP fails on a plane. Levenberg-Marquardt then starts from the pose in hand.
        if not _cost(columns, _matrix(turn, size * shift)) < _cost(columns, pose):
            turn, shift = cv2.Rodrigues(pose[:, :3].copy())[0], pose[:, 3:] / size
        turn, shift = cv2.solvePnPRefineLM(points, y, *_PINHOLE, turn, shift, _STOP)
    except cv2.error:  # degenerate points
        return pose
    fitted = _matrix(turn, size * shift)
    return fitted if np.isfinite(fitted).all() else pose


def _matrix(turn: Float2, shift: Float2) -> Float2:
    return np.column_stack([cv2.Rodrigues(turn)[0], shift.ravel()])


def _cost(columns: Float2, pose: Float2) -> float:
    return float(np.square(reprojection_errors(columns, pose)).sum())


@dataclass(frozen=True)
class NonMinimalSteps:
    grow: Step  # from a rough hypothesis to all its inliers
    finish: Step  # from there to the best fit


def _grow(columns: Float2, pose: Float2, threshold: float) -> Float2:
    return descend(columns, pose, threshold * _SHRINKING, 0.4, 0.02, _GROWING_POINTS)


def _finish(columns: Float2, pose: Float2, threshold: float) -> Float2:
    """Minimize a Cauchy loss that is scaled to the inliers' own noise."""
    softness = cauchy_scale(reprojection_errors(columns, pose), threshold) / threshold
    return descend(columns, pose, threshold * _STEADY, softness, 0.015, columns.shape[1])


def _keep(_columns: Float2, pose: Float2, _threshold: float) -> Float2:
    return pose


REFINEMENTS = {
    "gauss_newton": NonMinimalSteps(_grow, _finish),
    "epnp": NonMinimalSteps(
        lambda columns, pose, threshold: _refit(columns, pose, threshold * _SHRINKING_FOR_EPNP),
        lambda columns, pose, threshold: _refit(columns, pose, threshold * _STEADY[:2]),
    ),
    "none": NonMinimalSteps(_keep, _keep),
}
