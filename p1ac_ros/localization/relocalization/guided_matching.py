"""Confirming a pose by the map's patches, be it from RANSAC or from a single match."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from p1ac_ros.localization.alignment.map_aligner import MapAligner, MapAlignment
from p1ac_ros.localization.alignment.patch_search import WIDE, Search
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.estimation import PoseEstimator
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.robust.sampling.hypothesis_ranking import RankedHypothesis, ranked_hypotheses
from p1ac_ros.solvers.solver import AffineSolver
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.timing import timed

_NARROW = Search((1, 0))
_EFFORT = 4  # times the tracker's patches: more finds small overlaps, and is cheap beside detection
# Times the threshold. Views that disagree by a few pixels all have a say in the fit, though they
# are no inliers: less lets one view decide, and more lets outliers pull.
_LENIENCE = 1.75
_ROUNDS = 3  # more brings rougher poses home, and slows a frame that ends lost
# The context's pyramid level and tolerance: coarser tells windows apart, but spans depth edges.
_CONTEXT_LEVEL, _CONTEXT_SHIFT_PX = 2, 8.0

_HYPOTHESES = 1500  # from the best matches: more find rarer inliers, at a pass over all for each
_CANDIDATES = 4  # of those: more find darker frames, at several map alignments each
_CANDIDATE_SECONDS = 0.05  # that each takes on a desktop's core
_CELL_PX = 12  # a cell has one vote: smaller lets the matches at one corner outvote the rest
# A frame of another place gives the best hypothesis less than this evidence, and it then finds
# fewer than so many patches. More ends such a frame sooner, and also the darkest of this place.
_CHANCE_EVIDENCE, _CHANCE_INLIERS = 8.0, 14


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


# The single-match search, for frames in which RANSAC finds too few matches that agree. One affine
# correspondence gives a full pose. The pose says where the map's other patches should be and how
# they are warped, and aligning them improves it or kills it.


@dataclass(frozen=True, eq=False)
class SingleMatchSearch:
    solver: AffineSolver
    estimator: PoseEstimator
    guided: GuidedMatcher

    def search(self, frame: Frame, matches: Correspondences, budget: float) -> list[Fix]:
        """What becomes of the most promising hypotheses. `matches` are in order, best first.

        The `budget` is turned into work, so that the answer does not depend on the machine's load.
        """
        fixes, threshold_px = [], self.guided.threshold_px
        count = min(math.ceil(budget / _CANDIDATE_SECONDS), _CANDIDATES)
        for rank, hypothesis in enumerate(self._candidates(frame, matches)[:count]):
            voters = matches[hypothesis.voters]
            fitted = self.estimator.estimate(voters, 2 * threshold_px) or hypothesis
            fix = self.guided.match(frame, fitted.map_from_camera, voters, WIDE)
            if not rank and _is_chance(hypothesis, fix):
                return []
            if fix is not None:
                fixes.append(self.guided.iterate(fix, voters))
        return fixes

    @timed("estimate")
    def _candidates(self, frame: Frame, matches: Correspondences) -> list[RankedHypothesis]:
        if not len(matches):
            return []
        cells = frame.layout.side_by_side(matches.camera, matches.pixel) // _CELL_PX
        cell_of = np.unique(cells[:, 0] + 1j * cells[:, 1], return_inverse=True)[1]
        threshold = self.guided.threshold_px / frame.layout.focal_px
        problem = self.estimator.problem(matches)
        ranked = ranked_hypotheses(
            problem, cell_of, self.solver, threshold, _HYPOTHESES, frame.gravity
        )
        return list(itertools.islice(ranked, _CANDIDATES))


def _is_chance(hypothesis: RankedHypothesis, fix: Fix | None) -> bool:
    inliers = 0 if fix is None else fix.support.inliers
    return hypothesis.evidence < _CHANCE_EVIDENCE and inliers < _CHANCE_INLIERS
