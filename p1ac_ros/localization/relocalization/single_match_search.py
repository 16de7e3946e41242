"""The single-match search, for frames in which RANSAC finds too few matches that agree.

One affine correspondence gives a full pose. The pose says where the map's other patches should be
and how they are warped, and aligning them improves it or kills it.
"""

import itertools
import time
from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.camera import focal_px
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.estimation import PoseEstimator
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.relocalization.guided_matching import WIDE, GuidedMatcher
from p1ac_ros.localization.relocalization.match_refinement import refined_matches
from p1ac_ros.robust.sampling.hypothesis_ranking import RankedHypothesis, ranked_hypotheses
from p1ac_ros.solvers.solver import AffineSolver
from p1ac_ros.support.timing import timed

_HYPOTHESES = 1500
_CONSIDERED = 40
_CANDIDATES = 4
_MIN_VOTERS = 3
_MIN_EVIDENCE = 0.5
_CELL_PX = 12


@dataclass(frozen=True, eq=False)
class SingleMatchSearch:
    solver: AffineSolver
    estimator: PoseEstimator
    guided: GuidedMatcher

    def search(self, frame: Frame, matches: Correspondences, deadline: float) -> list[Fix]:
        """What becomes of the most promising hypotheses. `matches` are in order, best first.

        There is no fix if time runs out, since an untried hypothesis may be as good as the others.
        """
        fixes, threshold_px = [], self.guided.threshold_px
        for hypothesis in self._candidates(frame, matches):
            if time.perf_counter() > deadline:
                return []
            voters = refined_matches(self.estimator.index, frame, matches[hypothesis.voters])
            fitted = self.estimator.estimate(voters, 2 * threshold_px) or hypothesis
            if fix := self.guided.match(frame, fitted.map_from_camera, voters, WIDE):
                fixes.append(self.guided.iterate(fix, voters))
        return fixes

    @timed("estimate")
    def _candidates(self, frame: Frame, matches: Correspondences) -> list[RankedHypothesis]:
        """Without the weak ones, and those whose voters have mostly voted for an earlier one."""
        if len(matches) < _MIN_VOTERS:
            return []
        cells = matches.pixel // _CELL_PX
        cell_of = np.unique(cells[:, 0] + 1j * cells[:, 1], return_inverse=True)[1]
        threshold = self.guided.threshold_px / focal_px(frame.camera)
        problem = self.estimator.problem(matches)
        ranked = ranked_hypotheses(problem, cell_of, self.solver, threshold, _HYPOTHESES)
        taken: list[RankedHypothesis] = []
        for each in itertools.islice(ranked, _CONSIDERED):
            if len(taken) == _CANDIDATES or (
                taken and each.evidence < _MIN_EVIDENCE * taken[0].evidence
            ):
                break
            voters = each.voters.sum()
            if voters >= _MIN_VOTERS and all(
                2 * (each.voters & t.voters).sum() < voters for t in taken
            ):
                taken.append(each)
        return taken
