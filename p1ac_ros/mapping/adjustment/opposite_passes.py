"""Loops between passes in opposite directions, which share a floor but no descriptor.

The later pass is tracked in the earlier one's finished map. That starts only where the drift is
still within the tracker's reach, as it is after a turn at the end of an aisle.
"""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from p1ac_ros.geometry.poses import invert
from p1ac_ros.localization.localizer import Localizer, fix_near, index_of
from p1ac_ros.mapping.adjustment.loop_closing import VISIT, Loop
from p1ac_ros.mapping.adjustment.mounts import ShotMounts
from p1ac_ros.maps.editing import with_views
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Float3, Index1
from p1ac_ros.support.progress import Progress

_MIN_TURN = math.radians(120)
_STRETCH = 4 * VISIT  # views that are tracked in one part of the map


def opposite_loops(
    whole: OrientedPointMap,
    mounts: ShotMounts,
    scene_distance: float,
    weights: Path | None,
    progress: Progress,
) -> list[Loop]:
    """By the rig's leading camera."""
    poses = np.array([view.map_from_camera for view in whole.views])
    loops, correction, last = [], np.eye(4), -math.inf
    stretches = list(_stretches(poses, mounts, scene_distance))
    for later, earlier in progress(stretches, "Tracking the ways back"):
        is_earlier, camera = np.isin(np.arange(len(poses)), earlier), whole.views[later[0]].camera
        if not is_earlier[whole.observations.view].any():
            continue
        localizer = Localizer(with_views(whole, is_earlier), camera, weights=weights)
        for view in (view for view in later.tolist() if whole.views[view].camera == camera):
            follows = bool(mounts.shot[view] - last <= VISIT)
            correction = correction if follows else np.eye(4)
            image, predicted = whole.views[view].image(), correction @ poses[view]
            if fix := fix_near(localizer, image, predicted, scene_distance, follows):
                correction, last = fix.pose @ invert(poses[view]), mounts.shot[view]
                seen_by = index_of(localizer).observation_view[fix.inliers.observation]
                other, mount = earlier[np.bincount(seen_by).argmax()], mounts.rig_from_view
                between = mount[other] @ invert(poses[other]) @ fix.pose @ invert(mount[view])
                ends = int(mounts.shot[other]), int(mounts.shot[view])
                loops.append(Loop(*ends, between, np.zeros((len(seen_by), 2), np.int64)))
    return loops


def _stretches(
    poses: Float3, mounts: ShotMounts, distance: float
) -> Iterator[tuple[Index1, Index1]]:
    """Views in a row, and the earlier ones that looked at the same ground from the other side."""
    axes, shot, leading = poses[:, :3, 2], mounts.shot, mounts.leading_views()
    ahead = poses[:, :3, 3] + distance / 2 * axes
    tree, later, earlier = KDTree(ahead), list[int](), set[int]()
    for view in leading.tolist():
        near = np.array(tree.query_ball_point(ahead[view], distance / 2))
        near = near[axes[near] @ axes[view] < math.cos(_MIN_TURN)]
        near = near[shot[near] < shot[later[0] if later else view] - VISIT]
        if len(near):
            later.append(view)
            earlier.update(near.tolist())
        if later and (not len(near) or len(later) == _STRETCH or view == leading[-1]):
            if len(later) >= VISIT / 2:
                yield np.array(later), np.array(sorted(earlier))
            later, earlier = [], set()
