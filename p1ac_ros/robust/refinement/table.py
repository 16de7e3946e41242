"""The non-minimal steps, which fit a pose to many points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from p1ac_ros.robust.refinement import epnp
from p1ac_ros.robust.refinement.gauss_newton import descend
from p1ac_ros.robust.scoring.reprojection import cauchy_scale, reprojection_errors
from p1ac_ros.support.arrays import Float2

#: (columns, pose, threshold) to a better pose
Step = Callable[[Float2, Float2, float], Float2]

# In inlier thresholds. A pose from one correspondence fits only its own neighbourhood at first.
_SHRINKING = np.array([20, 20, 14, 10, 7, 5, 3.5, 2.5, 1.6, 1, 1, 1])
_SHRINKING_FOR_EPNP = np.array([20, 10, 5, 2.5, 1])
_STEADY = np.ones(20)
_GROWING_POINTS = 150  # more compare two poses more fairly, and `finish` takes all of them anyway


@dataclass(frozen=True)
class Refinement:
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
    "gauss_newton": Refinement(_grow, _finish),
    "epnp": Refinement(
        lambda columns, pose, threshold: epnp.refit(columns, pose, threshold * _SHRINKING_FOR_EPNP),
        lambda columns, pose, threshold: epnp.refit(columns, pose, threshold * _STEADY[:2]),
    ),
    "none": Refinement(_keep, _keep),
}
