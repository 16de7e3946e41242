"""Choosing among the poses of a search where places look alike, with a hint if there is one."""

from dataclasses import dataclass, replace

import numpy as np

from p1ac_ros.geometry.poses import pose_error
from p1ac_ros.localization.fix import Fix
from p1ac_ros.support.arrays import Float1, Float2, Mask1

_NEAREST_VIEWS = 3  # are tried whatever the radius: more forgive a poor hint, and blunt a good one

# A rival has this share of the best pose's inlier ratio. Less refuses more frames, wrong or not.
_RIVAL_RATIO = 0.8
_SAME_PLACE = np.radians(4)  # less takes a rough copy of the pose for a rival, and more misses one
_SAME_SPOT = 0.2  # scene distances: more takes a look-alike in one camera for a wrong mounting


@dataclass(frozen=True, eq=False)
class Hint:
    position: Float1
    radius: float

    def views(self, centres: Float2) -> Mask1:
        """Those within the radius, and at least the nearest few."""
        distances = np.linalg.norm(centres - self.position, axis=1)
        near: Mask1 = distances <= max(self.radius, np.sort(distances)[:_NEAREST_VIEWS].max())
        return near

    def allows(self, map_from_camera: Float2) -> bool:
        return bool(np.linalg.norm(map_from_camera[:3, 3] - self.position) <= self.radius)


def best_fix(fixes: list[Fix], hint: Hint | None) -> Fix | None:
    """The fix with the most inlier patches, marked if one elsewhere is nearly as good."""
    best = max(fixes, key=lambda fix: (fix.support.inliers, len(fix.inliers)), default=None)
    if best is None:
        return None
    rivals = [fix for fix in fixes if is_rival(fix, best)]
    if hint and rivals and any(hint.allows(fix.pose) for fix in (best, *rivals)):
        return best_fix([fix for fix in fixes if hint.allows(fix.pose)], None)
    return replace(best, is_ambiguous=bool(rivals))


def may_be_mounting(pose: Float2, fix: Fix) -> bool:
    """Whether a wrong mounting could explain another camera's pose, or only another place."""
    mountings, own = fix.frame.layout.rig_from_cameras, fix.support.leading_camera
    shift = pose_error(pose @ mountings[own], fix.pose @ mountings[own])[0]
    reach = np.linalg.norm(mountings[:, :3, 3] - mountings[own, :3, 3], axis=1).max()
    return bool(shift < _SAME_SPOT * fix.scene_distance + 2 * reach)


def is_same_place(pose: Float2, fix: Fix) -> bool:
    distance, angle = pose_error(pose, fix.pose)
    return bool(max(distance / fix.scene_distance, angle) <= _SAME_PLACE)


def is_hinted(fix: Fix, hint: Hint | None) -> bool:
    return hint is not None and hint.allows(fix.pose)


def is_rival(fix: Fix, best: Fix) -> bool:
    """Whether it is of another place, and nearly as good or better."""
    # Two cameras that put the rig in about one place, but differently, are wrongly mounted.
    is_shared = fix.support.by_camera.keys() & best.support.by_camera.keys()
    return (
        (bool(is_shared) or not may_be_mounting(fix.pose, best))
        and not is_same_place(fix.pose, best)
        and fix.support.inlier_ratio >= _RIVAL_RATIO * best.support.inlier_ratio
        and 2 * fix.support.inliers >= best.support.inliers
    )
