"""Finding a frame's pose from nothing: retrieve views, match affine features, estimate, anchor."""

import dataclasses
import math
import time
from collections.abc import Iterator

import numpy as np

from p1ac_ros.geometry.poses import pose_error
from p1ac_ros.localization.confirmation import anchor_matched, reanchored, with_context
from p1ac_ros.localization.estimation import estimate
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.growth import grown_fixes
from p1ac_ros.localization.hint import Hint
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.map_matching import match_to_map
from p1ac_ros.localization.settings import Settings
from p1ac_ros.localization.sightings import Sightings
from p1ac_ros.localization.stopwatch import Stopwatch
from p1ac_ros.localization.verification import doubt, is_convincing
from p1ac_ros.solvers.solver import AffineSolver
from p1ac_ros.solvers.table import solver_named

_QUICK_PIXELS = 200_000
_QUICK_SHARE = 0.25  # of the features
_QUICK_RADIUS_PX = 1.5  # half of a view's features are finer, and a halved image shows none such
_RATIO = 0.9
_POOLED_VIEWS = 4  # times as many
_CANDIDATES = 3
_WORTH_ANCHORING = 0.3  # of the best candidate's matches
_WELL_HELD = 0.5  # of the patches
_RIVAL_SHARE = 0.8  # of the winner's share of patches
_SAME_PLACE = np.radians(4)


def relocalize(
    index: MapIndex, frame: Frame, hint: Hint | None, settings: Settings, watch: Stopwatch
) -> Fix | None:
    """The best fix of the searches, each of which runs only if those before it did not convince."""
    fixes: list[Fix] = []
    for found in _searches(index, frame, hint, settings, watch):
        fixes += found
        best = _best(index, fixes, hint)
        if best is None or doubt(index, frame.camera, best, settings.verification):
            continue
        if is_convincing(frame.camera, best):
            return best
    best = _best(index, fixes, hint)
    return best and with_context(index, frame, best, settings)


def _searches(
    index: MapIndex, frame: Frame, hint: Hint | None, settings: Settings, watch: Stopwatch
) -> Iterator[list[Fix]]:
    """A few coarse features, then all, then single matches grown. A hint's views go first."""
    grey = frame.pyramid.image
    hinted = None if hint is None else hint.views(index.view_centre)
    most, noisy = settings.relocalization, frame.noise.finest_level
    coarse = max(1, noisy, math.ceil(math.log(grey.size / _QUICK_PIXELS, 4)))
    quick = (coarse, int(_QUICK_SHARE * most.features), math.ceil(most.views / 2), _QUICK_RADIUS_PX)
    # The detector doubles its image, so in noise it starts one level above the patches.
    full = (noisy + 1 if noisy else 0, most.features, most.views, 0.0)
    for level, features, views, finest_px in (quick, full):
        found = index.detect(grey, features, frame.usable, level)
        watch.lap("detect")
        ranked = index.ranked_views(grey, found)
        for eligible in (ranked,) if hinted is None else (ranked[hinted[ranked]], ranked):
            matches = match_to_map(
                index, frame.camera, found, eligible[:views], level, _RATIO, finest_px
            )
            watch.lap("match")
            yield _anchored_candidates(index, frame, matches, settings, watch)

    solver = solver_named(settings.estimation.solver)
    if isinstance(solver, AffineSolver) and most.budget:
        deadline = time.perf_counter() + most.budget
        pooled = ranked[: _POOLED_VIEWS * most.views]
        matches = match_to_map(index, frame.camera, found, pooled, level, ratio=1.0)
        watch.lap("match")
        yield grown_fixes(index, frame, matches, solver, settings, watch, deadline)


def _anchored_candidates(
    index: MapIndex, frame: Frame, matches: Sightings, settings: Settings, watch: Stopwatch
) -> list[Fix]:
    """Places that look alike each have their own consensus, so look again in what is left."""
    fixes: list[Fix] = []
    most = 0
    for _ in range(_CANDIDATES):
        threshold_px = settings.relocalization.threshold_px
        consensus = estimate(index, frame.camera, matches, threshold_px, settings.estimation)
        watch.lap("estimate")
        if consensus is None or consensus.inliers.sum() < _WORTH_ANCHORING * most:
            break
        inliers = matches[consensus.inliers]
        most = max(most, len(inliers))
        if fix := anchor_matched(index, frame, consensus.map_from_camera, inliers, settings, watch):
            is_rough = fix.share < _WELL_HELD and not fixes
            fixes.append(
                reanchored(index, frame, fix, inliers, settings, watch) if is_rough else fix
            )
        # Near misses would only find the same pose again.
        matches = matches[consensus.errors > 3 * threshold_px / frame.camera.fx]
    return fixes


def _best(index: MapIndex, fixes: list[Fix], hint: Hint | None) -> Fix | None:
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

    rivals = list(filter(is_rival, fixes))
    if hint and rivals and any(hint.allows(fix.pose) for fix in (best, *rivals)):
        return _best(index, [fix for fix in fixes if hint.allows(fix.pose)], None)
    return dataclasses.replace(best, has_rival=bool(rivals))
