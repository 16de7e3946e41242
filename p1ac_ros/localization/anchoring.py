"""Aligning the map's own patches to a frame, so that error cannot accumulate."""

import math
from dataclasses import replace
from functools import partial

from p1ac_ros.geometry.camera import focal_px
from p1ac_ros.localization.compromise import uncompromised
from p1ac_ros.localization.estimation import estimate
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.patch_search import Search, among, find_patches
from p1ac_ros.localization.selection import select_observations
from p1ac_ros.localization.settings import Settings
from p1ac_ros.localization.shutter import unsheared
from p1ac_ros.localization.sightings import Sightings
from p1ac_ros.localization.stopwatch import Stopwatch
from p1ac_ros.localization.tracking import Followed
from p1ac_ros.robust.ransac import Consensus

_STEADY, _SHEARED = Search((1, 0), is_near=True), Search((1, 0))
# While the camera creeps and most patches hold, a part of the budget is enough.
_WELL_HELD, _CREEP, _ENOUGH = 0.6, 0.01, 0.8


def anchor_followed(
    index: MapIndex, frame: Frame, followed: Followed, settings: Settings, watch: Stopwatch
) -> Fix | None:
    """The pose that the map's patches give, when sought where frame-to-frame tracking points."""
    previous = followed.track.fix
    budget = settings.tracking
    if _is_easy(index, followed):
        budget = replace(budget, features=round(_ENOUGH * budget.features))
    wanted, sought = select_observations(
        index, frame, followed.pose, previous.inliers.observation, budget
    )
    watch.lap("select")
    how = _SHEARED if followed.sweep.may_shear else _STEADY
    patches = find_patches(index, frame, followed.pose, wanted, how)
    watch.lap("align")
    consensus = _tracked_consensus(index, frame, followed, patches, settings)
    watch.lap("estimate")
    if consensus is None:
        return None
    inliers = patches[consensus.inliers]
    held = among(wanted, inliers.observation)
    step = math.dist(consensus.map_from_camera[:3, 3], previous.pose[:3, 3])
    return Fix(consensus, inliers, sought, held, is_tracked=True, step=step)


def _is_easy(index: MapIndex, followed: Followed) -> bool:
    last = followed.track.fix
    return (
        last.is_tracked
        and last.share > _WELL_HELD
        and not followed.sweep.may_shear
        and last.step < _CREEP * index.reach(last.pose, last.inliers.observation)
    )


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
