"""The covariance of a fix.

Least squares takes every residual to be independent, and is far too sure of itself on real images.
"""

import functools
import math

import numpy as np

from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.settings import MapErrorSettings
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.jit import kernel

CHI_SQUARED_95 = {3: 7.815, 6: 12.592}  # by degrees of freedom

# For each constant here, the safer way is named, and the other way tells a filter more.
_OVERLAP_FACTOR = 1.5  # patches overlap and share their views: more is safer
# The errors of the lens, the shutter and the map's poses vary slowly across the image, and are
# worth this many measurements however many points there are: fewer are safer.
_SYSTEMATIC_MEASUREMENTS = 8
_HIDDEN_DISAGREEMENT_PX = 0.2  # that triangulation has absorbed into the points: more is safer
# That factor is for tests of significance, and errs far to the safe side. This share of it makes
# the 95% ellipsoid hold the truth about that often: more is safer.
_CALIBRATED_SHARE = 1 / 8
_RIGID_SHARE = 0.3  # of the disagreement moves all points in view alike: more is safer
# A map is worst at its edge, where few views saw its points. Under this share of the image, the
# standard deviations grow as the share shrinks, up to this factor: more of either is safer.
_INNER_SHARE, _MAX_EDGE_FACTOR = 0.6, 2.5


def published_covariance(fix: Fix, lens_doubt: Float2, map_error: MapErrorSettings) -> Float2:
    return np.asarray(fix_covariance(fix) + lens_doubt + map_covariance(map_error))


@functools.lru_cache(1)  # the filter and the result both ask
def fix_covariance(fix: Fix) -> Float2:
    """With the errors of the map around it, but not that of the whole map or of the lens.

    Points that were triangulated together err together, so their depths' errors do not average out.
    """
    excess = fix.consensus.variance * fix.frame.layout.focal_px**2
    own = _CALIBRATED_SHARE * correlation_factor(fix, excess) * fix.consensus.covariance
    edge_factor = min(max(_INNER_SHARE / max(fix.support.image_share, 0.01), 1.0), _MAX_EDGE_FACTOR)
    angle = math.hypot(fix.depth_error, _RIGID_SHARE * fix.disagreement)
    return np.asarray(edge_factor**2 * widened(own, angle, fix.scene_distance))


def correlation_factor(fix: Fix, excess: float) -> float:
    """By which least squares underrates a variance that is fitted to the fix's inliers.

    `excess` is the residuals' variance over that which the patches' own noise accounts for.
    """
    disagreement_px = math.hypot(
        fix.disagreement * fix.frame.layout.focal_px, _HIDDEN_DISAGREEMENT_PX
    )
    systematic = max(excess - 1, 0.0) + disagreement_px**2
    return _OVERLAP_FACTOR + systematic / excess * len(fix.inliers) / _SYSTEMATIC_MEASUREMENTS


@functools.lru_cache(1)
def map_covariance(error: MapErrorSettings) -> Float2:
    return np.diag(3 * [error.position**2] + 3 * [math.radians(error.rotation_deg) ** 2])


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


def radius_95(covariance: Float2) -> float:
    """The longest half-axis of the position's 95% ellipsoid."""
    return math.sqrt(CHI_SQUARED_95[3] * max(np.linalg.eigvalsh(covariance[:3, :3])[-1], 0.0))
