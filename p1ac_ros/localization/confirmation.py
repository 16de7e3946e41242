"""Confirming a pose from descriptor matches, by aligning the patches that it predicts."""

import dataclasses

import numpy as np

from p1ac_ros.geometry.camera import focal_px
from p1ac_ros.localization.estimation import estimate
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.patch_search import Search, among, find_patches
from p1ac_ros.localization.selection import select_observations
from p1ac_ros.localization.settings import Settings
from p1ac_ros.localization.sightings import Sightings
from p1ac_ros.localization.stopwatch import Stopwatch
from p1ac_ros.support.arrays import Float2

_MATCHED = Search((1, 0))
FROM_AFAR = Search((2, 0))
# Views that disagree by a few pixels should all have a say in the fit, though not count as held.
_LENIENCE = 1.75
_ROUNDS = 3
_PROGRESS = 1.1  # in patches held, from one round to the next
_CONTEXT_LEVEL, _CONTEXT_SHIFT_PX = 2, 8.0
_MATCHED_BUDGET = 2  # patches are cheap beside detection


def anchor_matched(
    index: MapIndex,
    frame: Frame,
    pose: Float2,
    matches: Sightings,
    settings: Settings,
    watch: Stopwatch,
    how: Search = _MATCHED,
) -> Fix | None:
    """The pose that descriptor matches give together with the patches that they lead to."""
    budget = dataclasses.replace(
        settings.tracking, features=_MATCHED_BUDGET * settings.tracking.features
    )
    wanted, sought = select_observations(index, frame, pose, matches.observation[:0], budget)
    watch.lap("select")
    patches = find_patches(index, frame, pose, wanted, how)
    watch.lap("align")
    both = Sightings.joined([patches, matches[~np.isin(matches.observation, patches.observation)]])
    threshold_px = settings.relocalization.threshold_px
    consensus = estimate(
        index, frame.camera, both, _LENIENCE * threshold_px, settings.estimation, expected_pose=pose
    )
    watch.lap("estimate")
    if consensus is None:
        return None
    is_close = consensus.errors * focal_px(frame.camera) < threshold_px
    held = among(wanted, patches.observation[is_close[: len(patches)]])
    return Fix(consensus, both[is_close], sought, held) if is_close.any() else None


def reanchored(
    index: MapIndex,
    frame: Frame,
    fix: Fix,
    matches: Sightings,
    settings: Settings,
    watch: Stopwatch,
) -> Fix:
    """A rough pose finds only the patches near its matches. Each better one finds more."""
    for _ in range(_ROUNDS):
        again = anchor_matched(index, frame, fix.pose, matches, settings, watch, FROM_AFAR)
        if again is None or again.held.sum() < fix.held.sum():
            return fix
        if again.held.sum() < _PROGRESS * fix.held.sum():
            return again
        fix = again
    return fix


def with_context(index: MapIndex, frame: Frame, fix: Fix, settings: Settings) -> Fix:
    """A window also fits its twin on another wall, but its surroundings do not."""
    wanted, sought = select_observations(
        index, frame, fix.pose, np.empty(0, np.int64), settings.tracking
    )
    level = _CONTEXT_LEVEL - frame.noise.finest_level
    found = find_patches(index, frame, fix.pose, wanted, Search((level, level)))
    shifts = np.linalg.norm(
        found.pixel - sought[np.searchsorted(wanted, found.observation)], axis=1
    )
    share = np.count_nonzero(shifts < _CONTEXT_SHIFT_PX) / max(len(wanted), 1)
    return dataclasses.replace(fix, context=share)
