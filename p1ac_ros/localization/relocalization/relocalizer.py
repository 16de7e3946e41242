"""The relocalizer: retrieve views, match affine features, estimate poses and confirm them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from p1ac_ros.localization.alignment.patch_search import WIDE, Search
from p1ac_ros.localization.correspondences import NO_CORRESPONDENCES, Correspondences
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import CameraImage, Frame
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.relocalization.guided_matching import GuidedMatcher, SingleMatchSearch
from p1ac_ros.localization.relocalization.matching import ViewMatcher
from p1ac_ros.localization.relocalization.places import (
    Hint,
    best_fix,
    is_hinted,
    is_rival,
    is_same_place,
)
from p1ac_ros.localization.settings import RelocalizationSettings
from p1ac_ros.localization.tracking.rolling_shutter import RollingShutter
from p1ac_ros.localization.verification.covariance import angular_uncertainty, radius_95
from p1ac_ros.localization.verification.verifier import Verifier, is_ample
from p1ac_ros.solvers.solver import AffineSolver
from p1ac_ros.solvers.table import solver_named
from p1ac_ros.support.arrays import Float2, Index1, Mask1

# The quick search's image size, and its share of the features. Less is faster where it succeeds,
# and leaves more frames to the full search.
_QUICK_PIXELS, _QUICK_SHARE = 200_000, 0.2
_QUICK_RADIUS_PX = 2.0  # it skips the views' finer features: faster, but misses a few frames
_RATIO = 0.9  # of the ratio test: more keeps matches on repeated structure, among more outliers
_POOLED_VIEWS = 4  # times as many for single matches: makes up for poor retrieval, and takes longer
_MAX_RADIUS = 0.3  # of a prediction, in scene distances: more finds a like window in its place
_NEAR_LEVELS = (2, 4)  # each further one reaches twice as far, and takes longer
# The views that are matched for a look-alike, and the rank that they must have. More of either
# finds a fainter one, and takes longer.
_VIEWS_ELSEWHERE, _LIKELY_VIEWS = 3, 20
_CANDIDATES = 3  # poses of a search: more notice more places that look alike, and take longer


class _Retrieved(NamedTuple):
    matcher: ViewMatcher
    effort: float
    ranked: Index1  # the map's views


class Relocalizer:
    def __init__(
        self,
        index: MapIndex,
        guided: GuidedMatcher,
        verifier: Verifier,
        settings: RelocalizationSettings,
    ) -> None:
        self._index, self._estimator, self._verifier = index, guided.estimator, verifier
        self._guided, self._settings = guided, settings

    def relocalize(
        self, frame: Frame, hint: Hint | None, is_check: bool = False
    ) -> Iterator[Fix | None]:
        """None after each search that leaves the answer open, and then the best fix, if any.

        A check ends after the quick search, unless that has found a place beyond the hint.
        """
        fixes: list[Fix] = []
        frame, best = frame.with_measured_noise(), None

        def goes_on() -> bool:
            return not is_check or any(
                self._verifier.has_enough_inliers(fix) and not is_hinted(fix, hint) for fix in fixes
            )

        for retrieved, found in self._searches(frame, hint, goes_on):
            fixes += map(self._unsheared, found)
            if (best := best_fix(fixes, hint)) and self._verifier.is_conclusive(best):
                fixes += self._look_alikes(frame, retrieved, best, hint)
                if (best := best_fix(fixes, hint)) and self._verifier.is_conclusive(best):
                    yield best
                    return
            yield None
        yield self._guided.with_context(best) if best and goes_on() else None

    def near(
        self, frame: Frame, pose: Float2, covariance: Float2, distance: float
    ) -> Iterator[Fix]:
        """The pose of the map's patches near a prediction, and that of those which it leaves over.

        `distance` is the scene's, as it was last seen.
        """
        if radius_95(covariance) > _MAX_RADIUS * distance:
            return
        # The less certain the prediction, the coarser the level that the patches start from.
        sigma_px = frame.layout.focal_px * angular_uncertainty(covariance, distance)
        how = Search((int(np.clip(math.log2(sigma_px / 2), *_NEAR_LEVELS)), 0))
        aligned = self._guided.align(frame, pose, how)
        for _ in range(2):
            if (first := self._guided.fit(frame, pose, NO_CORRESPONDENCES, aligned)) is None:
                return
            fix = self._unsheared(first)
            fix = replace(fix, step=math.dist(fix.pose[:3, 3], pose[:3, 3]))
            yield self._guided.with_context(fix) if self._verifier.needs_context(fix) else fix
            aligned = replace(aligned, found=aligned.found[~first.consensus.inliers])

    def fits_as_well(self, fix: Fix, pose: Float2) -> bool:
        """Whether its image is explained about as well from near another pose."""
        match = partial(self._guided.match, fix.frame, matches=NO_CORRESPONDENCES, how=WIDE)
        if (other := match(pose)) is None:
            return False
        return is_rival(self._guided.iterate(other, NO_CORRESPONDENCES), match(fix.pose) or fix)

    def _unsheared(self, fix: Fix) -> Fix:
        """The freedom also bends a look-alike into fitting, so the result must be ample."""
        if not self._verifier.has_enough_inliers(fix):
            return fix
        match = partial(self._guided.match, matches=NO_CORRESPONDENCES)
        corrected = partial(RollingShutter.unknown(fix.frame).corrected, self._index, match=match)
        if (found := corrected(fix)) is not fix and not is_ample(fix):
            # A rough pose gains from any further matching, and a shear would get the credit.
            fix = self._guided.iterate(fix, NO_CORRESPONDENCES)
            found = corrected(fix)
        return found if found is not None and is_ample(found) else fix

    def _searches(
        self, frame: Frame, hint: Hint | None, goes_on: Callable[[], bool]
    ) -> Iterator[tuple[list[_Retrieved], list[Fix]]]:
        """A few coarse features, then all, then single matches. A hint's views go first."""
        most = self._settings
        hinted = None if hint is None else hint.views(self._index.view_centre)
        for is_quick, views in ((True, (most.views + 1) // 2), (False, most.views)):
            by_image = zip(frame.images, frame.efforts(), strict=True)
            retrieved = [self._retrieve(image, effort, is_quick) for image, effort in by_image]
            tried: list[Index1] = []
            for among in (None,) if hinted is None else (hinted, None):
                matches = self._match(retrieved, views, among)
                if not any(np.array_equal(matches.observation, each) for each in tried):
                    tried.append(matches.observation)
                    yield retrieved, self._candidates(frame, matches)
            if not goes_on():
                return

        solver = solver_named(self._estimator.settings.solver)
        if isinstance(solver, AffineSolver) and most.budget:
            matches = self._match(retrieved, _POOLED_VIEWS * most.views)
            single_matches = SingleMatchSearch(solver, self._estimator, self._guided)
            yield retrieved, single_matches.search(frame, matches, most.budget)

    def _look_alikes(
        self, frame: Frame, retrieved: list[_Retrieved], best: Fix, hint: Hint | None
    ) -> list[Fix]:
        """The best views may all be of one twin, so the next in rank that are elsewhere get a try.

        A hint that allows the pose has ruled out the places beyond it.
        """
        centres = self._index.view_centre
        elsewhere = np.linalg.norm(centres - best.pose[:3, 3], axis=1) > best.scene_distance / 2
        if hint is not None and hint.allows(best.pose):
            elsewhere &= hint.views(centres)
        likely = [each._replace(ranked=each.ranked[:_LIKELY_VIEWS]) for each in retrieved]
        matches = self._match(likely, _VIEWS_ELSEWHERE, elsewhere)
        return self._candidates(frame, matches, best)

    def _retrieve(self, image: CameraImage, effort: float, is_quick: bool) -> _Retrieved:
        grey, noisy = image.pyramid.image, image.noise.finest_level
        limit = int(effort * self._settings.features * (_QUICK_SHARE if is_quick else 1))
        if is_quick:
            level = max(1, noisy, math.ceil(math.log(grey.size / image.breadth / _QUICK_PIXELS, 4)))
        else:  # The finest features are under a pixel, so in noise it starts above the patches.
            level = noisy + 1 if noisy else 0
        features = self._index.detect(grey, limit, image.usable, level, is_fast=True)
        finest_px = _QUICK_RADIUS_PX if is_quick else 0.0
        matcher = ViewMatcher(self._index, image, features, level, _RATIO, finest_px)
        return _Retrieved(matcher, effort, self._index.ranked_views(grey, features))

    def _match(
        self, retrieved: list[_Retrieved], views: int, among: Mask1 | None = None
    ) -> Correspondences:
        """Each image's matches to its best views. The images take turns, best first."""
        parts = []
        for matcher, effort, ranked in retrieved:
            best = (ranked if among is None else ranked[among[ranked]])[: math.ceil(effort * views)]
            parts.append(matcher.match(best))
        ranks = np.concatenate([np.arange(len(part)) for part in parts])
        return Correspondences.joined(parts)[ranks.argsort(kind="stable")]

    def _candidates(
        self, frame: Frame, matches: Correspondences, known: Fix | None = None
    ) -> list[Fix]:
        """Places that look alike each have their own consensus, so look again in what is left."""
        fixes: list[Fix] = []
        threshold_px = self._settings.threshold_px
        for _ in range(_CANDIDATES):
            if (
                consensus := self._estimator.estimate(matches, threshold_px, gravity=frame.gravity)
            ) is None:
                break
            inliers, pose = matches[consensus.inliers], consensus.map_from_camera
            if not (known and is_same_place(pose, known)) and (
                fix := self._guided.match(frame, pose, inliers)
            ):
                fixes.append(fix)
            # Near misses would only find the same pose again.
            matches = matches[consensus.errors > 3 * threshold_px / frame.layout.focal_px]
        return fixes
