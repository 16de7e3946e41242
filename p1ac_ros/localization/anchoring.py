"""Aligning the map's own patches to a frame, so that error cannot accumulate."""

import numpy as np

from p1ac_ros.localization.estimation import estimate
from p1ac_ros.localization.fix import Fix, Tally
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.patch_search import search_patches
from p1ac_ros.localization.selection import select_observations
from p1ac_ros.localization.settings import Settings
from p1ac_ros.localization.sightings import Sightings
from p1ac_ros.support.arrays import Float2, Index1

_LEVELS = (1, 0)


def anchor_followed(
    index: MapIndex, frame: Frame, followed_pose: Float2, previous: Fix, settings: Settings
) -> Fix | None:
    """The pose that the map's patches give, when sought where frame-to-frame tracking points."""
    patches, tried = _find_patches(
        index, frame, followed_pose, previous.inliers.observation, settings
    )
    consensus = estimate(
        index,
        frame.camera,
        patches.relative_to(previous.inliers),
        settings.tracking.threshold_px,
        settings.estimation,
        map_from_previous=previous.consensus.map_from_camera,
        expected_pose=followed_pose,
    )
    if consensus is None:
        return None
    inliers = patches[consensus.inliers]
    return Fix(consensus, inliers, Tally(len(inliers), tried))


def anchor_matched(index: MapIndex, frame: Frame, matched: Fix, settings: Settings) -> Fix | None:
    """The pose that descriptor matches give together with the patches that they lead to."""
    pose, matches = matched.consensus.map_from_camera, matched.inliers
    patches, tried = _find_patches(index, frame, pose, matches.observation[:0], settings)
    both = Sightings.joined([patches, matches[~np.isin(matches.observation, patches.observation)]])
    threshold_px = settings.tracking.threshold_px
    consensus = estimate(
        index, frame.camera, both, threshold_px, settings.estimation, expected_pose=pose
    )
    if consensus is None:
        return None
    held = int(np.count_nonzero(consensus.inliers[: len(patches)]))
    return Fix(consensus, both[consensus.inliers], Tally(held, tried), matched.matches)


def _find_patches(
    index: MapIndex, frame: Frame, pose: Float2, favoured: Index1, settings: Settings
) -> tuple[Sightings, int]:
    """The patches that were found around `pose`, and the number that were sought."""
    wanted = select_observations(index, frame.camera, pose, favoured, settings.tracking)
    view_of = index.map.observations.view[wanted]
    found = []
    for view in np.unique(view_of).tolist():
        rows, reference = wanted[view_of == view], index.decoded(view)[0]
        pixels = index.observation_pixel[rows]
        found.append(search_patches(index, rows, reference, pixels, frame, pose, _LEVELS))
    return Sightings.joined(found), len(wanted)
