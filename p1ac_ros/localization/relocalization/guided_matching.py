"""Guided matching: confirming a pose from descriptor matches by the patches that it predicts."""

from dataclasses import dataclass, replace

from p1ac_ros.localization.alignment.map_aligner import MapAligner, MapAlignment
from p1ac_ros.localization.alignment.patch_search import WIDE, Search
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.estimation import PoseEstimator
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.support.arrays import Float2

_NARROW = Search((1, 0))
_EFFORT = 4  # times the tracker's patches: more finds small overlaps, and is cheap beside detection
# Times the threshold. Views that disagree by a few pixels all have a say in the fit, though they
# are no inliers: less lets one view decide, and more lets outliers pull.
_LENIENCE = 1.75
_ROUNDS = 3  # more brings rougher poses home, and slows a frame that ends lost
# The context's pyramid level and tolerance: coarser tells windows apart, but spans depth edges.
_CONTEXT_LEVEL, _CONTEXT_SHIFT_PX = 2, 8.0


@dataclass(frozen=True, eq=False)
class GuidedMatcher:
    aligner: MapAligner
    estimator: PoseEstimator
    threshold_px: float

    def match(
        self, frame: Frame, pose: Float2, matches: Correspondences, how: Search = _NARROW
    ) -> Fix | None:
        """The pose that descriptor matches give together with the patches that they lead to."""
        return self.fit(frame, pose, matches, self.align(frame, pose, how))

    def align(self, frame: Frame, pose: Float2, how: Search) -> MapAlignment:
        return self.aligner.align(frame, pose, how, _EFFORT)

    def fit(
        self, frame: Frame, pose: Float2, matches: Correspondences, aligned: MapAlignment
    ) -> Fix | None:
        patches = aligned.found
        others = matches[~matches.are_among(patches)]
        both = Correspondences.joined([patches, others])
        consensus = self.estimator.estimate(both, _LENIENCE * self.threshold_px, expected_pose=pose)
        if consensus is None:
            return None
        is_inlier = consensus.errors * self.estimator.layout.focal_px < self.threshold_px
        if not len(inliers := both[is_inlier]):
            return None
        support = aligned.support(is_inlier[: len(patches)])
        index = self.aligner.index
        scene = index.scene_of(consensus.map_from_camera @ frame.layout.rig_from_cameras, inliers)
        return Fix(frame, consensus, inliers, support, *scene, index.disagreement)

    def iterate(self, fix: Fix, matches: Correspondences) -> Fix:
        """A rough pose finds only the patches near its matches. Each better one finds more."""
        for _ in range(_ROUNDS):
            again = self.match(fix.frame, fix.pose, matches, WIDE)
            if again is None or again.support.inliers < fix.support.inliers:
                return fix
            if again.support.inliers == fix.support.inliers:
                return again
            fix = again
        return fix

    def with_context(self, fix: Fix) -> Fix:
        """A window also fits a like window on another wall, but its surroundings do not."""
        level = _CONTEXT_LEVEL - fix.frame.finest_level
        aligned = self.aligner.align(fix.frame, fix.pose, Search((level, level)))
        in_place = aligned.shifts() < _CONTEXT_SHIFT_PX
        return replace(fix, context=aligned.support(in_place).inlier_ratio)
