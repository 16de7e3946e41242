"""Aligning the map's own patches to a frame, so that error cannot accumulate."""

import dataclasses
import itertools
from functools import partial

import numpy as np

from p1ac_ros.geometry.camera import focal_px
from p1ac_ros.localization.compromise import uncompromised
from p1ac_ros.localization.estimation import estimate
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.patch_search import Patches, Search, search_patches
from p1ac_ros.localization.selection import select_observations
from p1ac_ros.localization.settings import Settings
from p1ac_ros.localization.shutter import unsheared
from p1ac_ros.localization.sightings import Sightings
from p1ac_ros.localization.stopwatch import Stopwatch
from p1ac_ros.localization.tracking import Followed
from p1ac_ros.robust.ransac import Consensus
from p1ac_ros.support.arrays import Float2, Index1, Mask1

_FOLLOWED, _MATCHED = Search((1, 0), is_near=True), Search((1, 0))
FROM_AFAR = Search((2, 0))
# Views that disagree by a few pixels should all have a say in the fit, though not count as held.
_LENIENCE = 1.75
_ROUNDS = 3
_PROGRESS = 1.1  # in patches held, from one round to the next
_CONTEXT_LEVEL, _CONTEXT_SHIFT_PX = 2, 8.0
_MATCHED_BUDGET = 2  # patches are cheap beside detection


def anchor_followed(
    index: MapIndex, frame: Frame, followed: Followed, settings: Settings, watch: Stopwatch
) -> Fix | None:
    """The pose that the map's patches give, when sought where frame-to-frame tracking points."""
    previous = followed.track.fix
    wanted, sought = select_observations(
        index, frame, followed.pose, previous.inliers.observation, settings.tracking
    )
    watch.lap("select")
    how = _MATCHED if followed.sweep.may_shear else _FOLLOWED
    patches = find_patches(index, frame, followed.pose, wanted, how)
    watch.lap("align")
    consensus = _tracked_consensus(index, frame, followed, patches, settings)
    watch.lap("estimate")
    if consensus is None:
        return None
    inliers = patches[consensus.inliers]
    return Fix(consensus, inliers, sought, _among(wanted, inliers.observation), is_tracked=True)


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
    held = _among(wanted, patches.observation[is_close[: len(patches)]])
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


def _tracked_consensus(
    index: MapIndex, frame: Frame, followed: Followed, patches: Sightings, settings: Settings
) -> Consensus | None:
    camera, track, sweep = frame.camera, followed.track, followed.sweep
    threshold_px, linked = settings.tracking.threshold_px, patches.relative_to(track.fix.inliers)

    fit = partial(
        estimate,
        index,
        camera,
        threshold_px=threshold_px + sweep.allowance_px,
        settings=settings.estimation,
        map_from_previous=track.fix.pose,
        expected_pose=followed.pose,
    )
    consensus = fit(linked)
    if consensus is None:
        return None
    positions = index.observation_position.take(linked.observation, axis=0)
    consensus = unsheared(camera, sweep, linked, positions, consensus, threshold_px, fit)
    threshold = threshold_px / focal_px(camera)
    return uncompromised(linked, positions, consensus, track.calm_variance, threshold, fit)


def find_patches(
    index: MapIndex, frame: Frame, pose: Float2, wanted: Index1, how: Search
) -> Sightings:
    """`wanted` must be ascending, so that each view's observations lie together."""
    view_of, pixels = index.map.observations.view[wanted], index.observation_pixel[wanted]
    starts = [0, *(1 + np.flatnonzero(view_of[1:] != view_of[:-1])).tolist(), len(wanted)]
    by_view = (
        Patches(index.decoded(int(view_of[start]))[0], wanted[start:stop], pixels[start:stop])
        for start, stop in itertools.pairwise(starts)
        if start < stop
    )
    return search_patches(index, by_view, frame, pose, how)


def _among(ascending: Index1, some: Index1) -> Mask1:
    mask = np.zeros(len(ascending), bool)
    mask[np.searchsorted(ascending, some)] = True
    return mask
