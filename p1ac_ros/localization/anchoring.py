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
    patches = find_patches(index, frame, followed.pose, wanted, _FOLLOWED)
    watch.lap("align")
    consensus = _tracked_consensus(index, frame, followed, patches, settings)
    watch.lap("estimate")
    if consensus is None:
        return None
    inliers = patches[consensus.inliers]
    return Fix(consensus, inliers, sought, _among(wanted, inliers.observation))


def anchor_matched(
    index: MapIndex,
    frame: Frame,
    pose: Float2,
    matches: Sightings,
    settings: Settings,
    watch: Stopwatch,
) -> Fix | None:
    """The pose that descriptor matches give together with the patches that they lead to."""
    budget = dataclasses.replace(
        settings.tracking, features=_MATCHED_BUDGET * settings.tracking.features
    )
    wanted, sought = select_observations(index, frame, pose, matches.observation[:0], budget)
    watch.lap("select")
    patches = find_patches(index, frame, pose, wanted, _MATCHED)
    watch.lap("align")
    both = Sightings.joined([patches, matches[~np.isin(matches.observation, patches.observation)]])
    threshold_px = settings.relocalization.threshold_px
    consensus = estimate(
        index, frame.camera, both, threshold_px, settings.estimation, expected_pose=pose
    )
    watch.lap("estimate")
    if consensus is None:
        return None
    held = _among(wanted, patches.observation[consensus.inliers[: len(patches)]])
    return Fix(consensus, both[consensus.inliers], sought, held, len(matches))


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
