"""The one step that decides whether a pose is published."""

import math

import numpy as np

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.settings import VerificationSettings

_PLACE_PX = 8
# Patches that start from a wrong prediction settle near it, so many must hold if they are the
# only evidence. Descriptor matches need no prediction, and with them fewer patches will do.
_TRACKED_PATCH_SHARE = 0.3
_CONFIRMING_PATCH_SHARE = 0.15
_CONVINCING_MATCH_SHARE, _CONVINCING_MATCHES = 0.15, 30


def doubt(index: MapIndex, camera: Camera, fix: Fix, settings: VerificationSettings) -> str:
    """What speaks against the pose, in words; empty if nothing does."""
    places = _distinct_places(camera, fix)
    if places < settings.min_inliers:
        return f"only {places} places in the image agree with the map"
    if not _is_confirmed(fix):
        return f"only {fix.patches.held} of {fix.patches.tried} map patches were found in the image"
    uncertainty_deg = math.degrees(_uncertainty(index, fix))
    if not uncertainty_deg <= settings.max_uncertainty_deg:
        return f"the features leave the pose uncertain by {uncertainty_deg:.1f} degrees"
    return ""


def _distinct_places(camera: Camera, fix: Fix) -> int:
    """Several points, views or orientations at one place in the image count once."""
    cells = (fix.inliers.pixel // _PLACE_PX).astype(np.int64)
    return len(set((cells[:, 0] + camera.width * cells[:, 1]).tolist()))


def _is_confirmed(fix: Fix) -> bool:
    if not fix.matches.tried:
        return fix.patches.share >= _TRACKED_PATCH_SHARE
    return fix.patches.share >= _CONFIRMING_PATCH_SHARE or (
        fix.matches.share >= _CONVINCING_MATCH_SHARE and fix.matches.held >= _CONVINCING_MATCHES
    )


def _uncertainty(index: MapIndex, fix: Fix) -> float:
    """The rotation's standard deviation, or the position's as an angle seen from the points."""
    pose, variances = fix.consensus.map_from_camera, fix.consensus.covariance.diagonal()
    arms = index.observation_position[fix.inliers.observation] - pose[:3, 3]
    squared_distance = np.sort((arms * arms).sum(axis=1))[len(arms) // 2]
    return math.sqrt(max(variances[:3].sum() / squared_distance, variances[3:].sum()))
