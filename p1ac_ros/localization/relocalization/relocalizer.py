"""The relocalizer: retrieve views, match affine features, estimate poses and confirm them."""

import math
import time
from collections.abc import Iterator

from p1ac_ros.localization.alignment.map_aligner import MapAligner
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.estimation import PoseEstimator
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.relocalization.guided_matching import GuidedMatcher
from p1ac_ros.localization.relocalization.hint import Hint
from p1ac_ros.localization.relocalization.matching import match_to_map
from p1ac_ros.localization.relocalization.repeated_structure import best_fix
from p1ac_ros.localization.relocalization.single_match_search import SingleMatchSearch
from p1ac_ros.localization.settings import RelocalizationSettings
from p1ac_ros.localization.verification.verifier import Verifier
from p1ac_ros.solvers.solver import AffineSolver
from p1ac_ros.solvers.table import solver_named

_QUICK_PIXELS = 200_000
_QUICK_SHARE = 0.25  # of the features
_QUICK_RADIUS_PX = 1.5  # half of a view's features are finer, and a halved image shows none such
_RATIO = 0.9
_POOLED_VIEWS = 4  # times as many
_CANDIDATES = 3
_WORTH_CONFIRMING = 0.3  # of the best candidate's matches
_ROUGH_RATIO = 0.5


class Relocalizer:
    def __init__(
        self,
        index: MapIndex,
        aligner: MapAligner,
        estimator: PoseEstimator,
        verifier: Verifier,
        settings: RelocalizationSettings,
    ) -> None:
        self._index, self._estimator, self._verifier = index, estimator, verifier
        self._guided = GuidedMatcher(aligner, estimator, settings.threshold_px)
        self._settings = settings

    def relocalize(self, frame: Frame, hint: Hint | None) -> Fix | None:
        """The best fix of the searches, each of which runs only if those before leave it open."""
        fixes: list[Fix] = []
        for found in self._searches(frame.with_measured_noise(), hint):
            fixes += found
            if (best := best_fix(fixes, hint)) and self._verifier.is_conclusive(best):
                return best
        return best and self._guided.with_context(best)

    def _searches(self, frame: Frame, hint: Hint | None) -> Iterator[list[Fix]]:
        """A few coarse features, then all, then single matches. A hint's views go first."""
        index, most, grey, noisy = (
            self._index,
            self._settings,
            frame.pyramid.image,
            frame.noise.finest_level,
        )
        hinted = None if hint is None else hint.views(index.view_centre)
        coarse = max(1, noisy, math.ceil(math.log(grey.size / _QUICK_PIXELS, 4)))
        quick = (
            coarse,
            int(_QUICK_SHARE * most.features),
            math.ceil(most.views / 2),
            _QUICK_RADIUS_PX,
        )
        # The detector doubles its image, so in noise it starts one level above the patches.
        full = (noisy + 1 if noisy else 0, most.features, most.views, 0.0)
        for level, limit, views, finest_px in (quick, full):
            features = index.detect(grey, limit, frame.usable, level)
            ranked = index.ranked_views(grey, features)
            for eligible in (ranked,) if hinted is None else (ranked[hinted[ranked]], ranked):
                matches = match_to_map(
                    index, frame.camera, features, eligible[:views], level, _RATIO, finest_px
                )
                yield self._candidates(frame, matches)

        solver = solver_named(self._estimator.settings.solver)
        if isinstance(solver, AffineSolver) and most.budget:
            deadline, pooled = (
                time.perf_counter() + most.budget,
                ranked[: _POOLED_VIEWS * most.views],
            )
            matches = match_to_map(index, frame.camera, features, pooled, level, ratio=1.0)
            yield SingleMatchSearch(solver, self._estimator, self._guided).search(
                frame, matches, deadline
            )

    def _candidates(self, frame: Frame, matches: Correspondences) -> list[Fix]:
        """Places that look alike each have their own consensus, so look again in what is left."""
        fixes: list[Fix] = []
        most, threshold_px = 0, self._settings.threshold_px
        for _ in range(_CANDIDATES):
            consensus = self._estimator.estimate(matches, threshold_px)
            if consensus is None or consensus.inliers.sum() < _WORTH_CONFIRMING * most:
                break
            inliers = matches[consensus.inliers]
            most = max(most, len(inliers))
            if fix := self._guided.match(frame, consensus.map_from_camera, inliers):
                is_rough = fix.support.inlier_ratio < _ROUGH_RATIO and not fixes
                fixes.append(self._guided.iterate(fix, inliers) if is_rough else fix)
            # Near misses would only find the same pose again.
            matches = matches[consensus.errors > 3 * threshold_px / frame.camera.fx]
        return fixes
