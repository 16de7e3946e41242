"""The one step that decides whether a pose is published."""

import math

import numpy as np

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.leverage import loosening
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.settings import VerificationSettings
from p1ac_ros.support.arrays import Float2, Mask1
from p1ac_ros.support.jit import kernel

_PLACE_PX = 8
_REGIONS = 4  # a side
_SOUGHT_IN_REGION = 3
_MIN_SHARE = 0.1  # of the patches sought, in a region and in the whole image
_MIN_SPREAD = 0.35  # a poster or a row of windows may be elsewhere too; a whole view is not
# Patches that start from a wrong prediction settle near it, so the fewer hold, the wider they must
# spread. Less will do for the best pose of a whole search, above all if its context fits.
_MIN_EVIDENCE, _MIN_SEARCHED_EVIDENCE = 0.15, 0.1  # share times spread
_MIN_CONTEXT = 0.16
_CONVINCING_EVIDENCE = 0.35  # the other half of a symmetric facade comes near
# Over a long step, patches may settle on the next window of a row. So the longer the step, in
# distances to the points, the more must hold.
_SHORT_STEP, _LONGEST_STEP, _STEP_PER_SHARE2 = 0.03, 0.2, 0.3
_MIN_MIRROR_MARGIN = 60.0  # in variances; errors are correlated, so far above the textbook level


def doubt(index: MapIndex, camera: Camera, fix: Fix, settings: VerificationSettings) -> str:
    """What speaks against the pose, in words; empty if nothing does."""
    places, spread = _distinct_places(camera, fix), _spread_of(camera, fix)
    if places < settings.min_inliers:
        return f"only {places} places in the image agree with the map"
    if spread < _MIN_SPREAD:
        return "only a part of the image agrees with the map"
    if fix.share < _MIN_SHARE or not _is_borne_out(fix, spread):
        return f"only {fix.held.sum()} of {len(fix.held)} map patches were found in the image"
    reach = index.reach(fix.pose, fix.inliers.observation)
    if fix.step > reach * min(max(_STEP_PER_SHARE2 * fix.share**2, _SHORT_STEP), _LONGEST_STEP):
        return "the camera has moved too far for tracking alone"
    uncertainty_deg = math.degrees(_uncertainty(fix, reach))
    if not uncertainty_deg <= settings.max_uncertainty_deg:
        return f"the features leave the pose uncertain by {uncertainty_deg:.2f} degrees"
    if not uncertainty_deg * _loosening(index, fix, reach) <= settings.max_uncertainty_deg:
        return "the pose hangs on a few features, which nothing else confirms"
    if fix.consensus.mirror_margin < _MIN_MIRROR_MARGIN:
        return "the features lie on a plane, and two poses fit them about equally well"
    if fix.has_rival:
        return "two places in the map look like this image"
    return ""


def is_convincing(camera: Camera, fix: Fix) -> bool:
    """Whether so much holds that no better pose is likely to exist."""
    return fix.share * _spread_of(camera, fix) >= _CONVINCING_EVIDENCE


def _is_borne_out(fix: Fix, spread: float) -> bool:
    if fix.context is None:
        return fix.share * spread >= _MIN_EVIDENCE
    return fix.share * spread >= _MIN_SEARCHED_EVIDENCE or fix.context >= _MIN_CONTEXT


def _spread_of(camera: Camera, fix: Fix) -> float:
    return _spread(fix.sought, fix.held, camera.width, camera.height)


def _distinct_places(camera: Camera, fix: Fix) -> int:
    """Several points, views or orientations at one place in the image count once."""
    cells = (fix.inliers.pixel / _PLACE_PX).astype(np.int64)
    return len(set((cells[:, 0] + camera.width * cells[:, 1]).tolist()))


@kernel
def _spread(sought: Float2, held: Mask1, width: int, height: int) -> float:
    """Of the image's regions in which patches were sought, the share in which some held."""
    counts = np.zeros((_REGIONS * _REGIONS, 2), np.int64)
    for i in range(len(held)):
        region = int(sought[i, 1] * _REGIONS / height) * _REGIONS + int(
            sought[i, 0] * _REGIONS / width
        )
        counts[region, 0] += 1
        counts[region, 1] += held[i]
    searched = confirmed = 0
    for region in range(len(counts)):
        if counts[region, 0] >= _SOUGHT_IN_REGION:
            searched += 1
            confirmed += counts[region, 1] >= max(2, _MIN_SHARE * counts[region, 0])
    return confirmed / max(searched, 1)


def _uncertainty(fix: Fix, reach: float) -> float:
    """The rotation's standard deviation, or the position's as an angle seen from the points."""
    variances = fix.consensus.covariance.diagonal().tolist()
    return math.sqrt(max(sum(variances[:3]) / reach**2, sum(variances[3:])))


def _loosening(index: MapIndex, fix: Fix, reach: float) -> float:
    seen = fix.inliers
    return loosening(
        index.observation_position, seen.observation, seen.pixel, seen.weight, fix.pose, reach
    )
