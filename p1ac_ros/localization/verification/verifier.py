"""The verifier: the one step that decides whether a pose is published."""

import math
from dataclasses import dataclass

import numpy as np

from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.settings import VerificationSettings
from p1ac_ros.localization.verification.influence import influence_factor
from p1ac_ros.support.timing import timed

_CELL_PX = 8
_MIN_INLIER_RATIO = 0.1
_MIN_COVERAGE = 0.35
_MIN_EVIDENCE, _MIN_SEARCHED_EVIDENCE = 0.15, 0.1
_MIN_CONTEXT = 0.16
_CONCLUSIVE_EVIDENCE = 0.35
_SHORT_STEP, _LONGEST_STEP, _STEP_PER_RATIO2 = 0.03, 0.2, 0.3
_MIN_MIRROR_MARGIN = 60.0


@dataclass(frozen=True, eq=False)
class Verifier:
    index: MapIndex
    settings: VerificationSettings

    @timed("verify")
    def rejection_reason(self, fix: Fix) -> str:
        """What speaks against the pose, in words; empty if nothing does."""
        support, limit_deg = fix.support, self.settings.max_uncertainty_deg
        if (places := _distinct_places(fix)) < self.settings.min_inliers:
            return f"only {places} places in the image agree with the map"
        if support.coverage < _MIN_COVERAGE:
            return "only a part of the image agrees with the map"
        if support.inlier_ratio < _MIN_INLIER_RATIO or not _has_evidence(fix):
            return (
                f"only {support.inliers} of {support.searched} map patches were found in the image"
            )
        longest = min(max(_STEP_PER_RATIO2 * support.inlier_ratio**2, _SHORT_STEP), _LONGEST_STEP)
        if fix.step is not None and fix.step > longest * fix.scene_distance:
            return "the camera has moved too far for tracking alone"
        if not (uncertainty_deg := _uncertainty_deg(fix)) <= limit_deg:
            return f"the features leave the pose uncertain by {uncertainty_deg:.2f} degrees"
        seen, positions = fix.inliers, self.index.positions(fix.inliers.observation)
        factor = influence_factor(positions, seen.pixel, seen.weight, fix.pose, fix.scene_distance)
        if not factor * uncertainty_deg <= limit_deg:
            return "the pose hangs on a few features, which nothing else confirms"
        if fix.consensus.mirror_margin < _MIN_MIRROR_MARGIN:
            return "the features lie on a plane, and two poses fit them about equally well"
        if fix.is_ambiguous:
            return "two places in the map look like this image"
        return ""

    def is_conclusive(self, fix: Fix) -> bool:
        """Whether the pose passes, and by so much that no better one is likely to exist."""
        evidence = fix.support.inlier_ratio * fix.support.coverage
        return evidence >= _CONCLUSIVE_EVIDENCE and not self.rejection_reason(fix)


def _has_evidence(fix: Fix) -> bool:
    evidence = fix.support.inlier_ratio * fix.support.coverage
    if fix.context is None:
        return evidence >= _MIN_EVIDENCE
    return evidence >= _MIN_SEARCHED_EVIDENCE or fix.context >= _MIN_CONTEXT


def _distinct_places(fix: Fix) -> int:
    """Several points, views or orientations at one place in the image count once."""
    cells = (fix.inliers.pixel / _CELL_PX).astype(np.int64)
    return len(set((cells[:, 0] + fix.frame.camera.width * cells[:, 1]).tolist()))


def _uncertainty_deg(fix: Fix) -> float:
    """The rotation's standard deviation, or the position's as an angle seen from the points."""
    variances = fix.consensus.covariance.diagonal().tolist()
    shift, turn = sum(variances[:3]) / fix.scene_distance**2, sum(variances[3:])
    return math.degrees(math.sqrt(max(shift, turn)))
