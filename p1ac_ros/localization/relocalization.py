"""Finding a frame's pose from nothing: retrieve views, match affine features, estimate, anchor."""

import dataclasses
import math

import numpy as np

from p1ac_ros.features.sift import detect_features
from p1ac_ros.geometry.poses import pose_error
from p1ac_ros.localization.anchoring import anchor_matched
from p1ac_ros.localization.estimation import estimate
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.map_matching import match_to_map
from p1ac_ros.localization.settings import Settings
from p1ac_ros.localization.sightings import Sightings
from p1ac_ros.localization.stopwatch import Stopwatch
from p1ac_ros.localization.verification import is_convincing
from p1ac_ros.support.arrays import Mask1

_QUICK_PIXELS = 200_000
_QUICK_SHARE = 0.25  # of the features
_CANDIDATES = 3
_WORTH_ANCHORING = 0.3  # of the best candidate's matches
_RIVAL_SHARE = 0.8  # of the winner's share of patches
_SAME_PLACE = np.radians(4)


def relocalize(
    index: MapIndex, frame: Frame, hinted: Mask1 | None, settings: Settings, watch: Stopwatch
) -> Fix | None:
    """A few coarse features usually do. The whole image is searched only if they leave doubt.

    With `hinted` views, those come first, and the others only if they give nothing convincing.
    """
    grey, everywhere = frame.pyramid.image, np.ones(len(index.retrieval), bool)
    coarse = max(1, math.ceil(math.log(grey.size / _QUICK_PIXELS, 4)))
    most = settings.relocalization
    quick = (coarse, int(_QUICK_SHARE * most.features), math.ceil(most.views / 2))
    fixes: list[Fix] = []
    for level, features, views in (quick, (0, most.features, most.views)):
        found = detect_features(grey, features, frame.usable, level)
        watch.lap("detect")
        for eligible in (everywhere,) if hinted is None else (hinted, everywhere):
            matches = match_to_map(index, frame.camera, found, eligible, views, level)
            watch.lap("match")
            fixes += _anchored_candidates(index, frame, matches, settings, watch)
            if (best := _best(index, fixes)) and is_convincing(
                index, frame.camera, best, settings.verification
            ):
                return best
    return _best(index, fixes)


def _anchored_candidates(
    index: MapIndex, frame: Frame, matches: Sightings, settings: Settings, watch: Stopwatch
) -> list[Fix]:
    """Places that look alike each have their own consensus, so look again in what is left."""
    fixes, most = [], 0
    for _ in range(_CANDIDATES):
        threshold_px = settings.relocalization.threshold_px
        consensus = estimate(index, frame.camera, matches, threshold_px, settings.estimation)
        watch.lap("estimate")
        if consensus is None or consensus.inliers.sum() < _WORTH_ANCHORING * most:
            break
        inliers = matches[consensus.inliers]
        most = max(most, len(inliers))
        if fix := anchor_matched(index, frame, consensus.map_from_camera, inliers, settings, watch):
            fixes.append(fix)
        # Near misses would only find the same pose again.
        matches = matches[consensus.errors > 3 * threshold_px / frame.camera.fx]
    return fixes


def _best(index: MapIndex, fixes: list[Fix]) -> Fix | None:
    """The fix with the most patches, marked if one elsewhere holds nearly the same share."""
    best = max(fixes, key=lambda fix: (fix.held.sum(), len(fix.inliers)), default=None)
    if best is None:
        return None
    reach = index.reach(best.pose, best.inliers.observation)

    def is_rival(fix: Fix) -> bool:
        distance, angle = pose_error(fix.pose, best.pose)
        is_elsewhere = max(distance / reach, angle) > _SAME_PLACE
        return (
            is_elsewhere
            and fix.share >= _RIVAL_SHARE * best.share
            and 2 * fix.held.sum() >= best.held.sum()
        )

    return dataclasses.replace(best, has_rival=any(map(is_rival, fixes)))
