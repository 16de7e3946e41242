"""The covariance that is published with a pose.

Least squares takes every residual to be independent, and is far too sure of itself on real images.
"""

import functools
import math

import numpy as np

from p1ac_ros.geometry.camera import focal_px
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.settings import MapErrorSettings
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.jit import kernel

# Patches overlap and share their views; matches also repeat each other. Set so that the rendered
# room's exact truth lies inside 95% of the time: more is safer, and tells a filter less.
_TRACKED_FACTOR, _RELOCALIZED_FACTOR = 1.5, 1.9
# Residuals beyond the patches' own noise come from the lens, the shutter or the map's poses. They
# vary slowly across the image, and are worth this many measurements: fewer widen the covariance.
_SYSTEMATIC_MEASUREMENTS = 4


def published_covariance(fix: Fix, map_error: MapErrorSettings) -> Float2:
    return fix_covariance(fix) + map_covariance(map_error)


@functools.lru_cache(1)
def map_covariance(error: MapErrorSettings) -> Float2:
    return np.diag(3 * [error.position**2] + 3 * [math.radians(error.rotation_deg) ** 2])


def fix_covariance(fix: Fix) -> Float2:
    """Without the map's own error, which all poses share."""
    # The weights are inverse variances in pixels, so this is 1 if the residuals are as expected.
    excess = fix.consensus.variance * focal_px(fix.frame.camera) ** 2
    systematic_share = max(0.0, 1 - 1 / excess)
    factor = _TRACKED_FACTOR if fix.is_tracked else _RELOCALIZED_FACTOR
    factor += systematic_share * len(fix.inliers) / _SYSTEMATIC_MEASUREMENTS
    return np.asarray(factor * fix.consensus.covariance)


@kernel
def widened(covariance: Float2, angle: float, scene_distance: float) -> Float2:
    """By an independent error of this angle, in the rotation and as seen from the points."""
    wider = covariance.copy()
    for axis in range(3):
        wider[axis, axis] += (angle * scene_distance) ** 2
        wider[3 + axis, 3 + axis] += angle**2
    return wider


def angular_uncertainty(covariance: Float2, scene_distance: float) -> float:
    """The rotation's standard deviation, or the position's as an angle seen from the points."""
    variances = covariance.diagonal().tolist()
    return math.sqrt(max(sum(variances[:3]) / scene_distance**2, sum(variances[3:])))
