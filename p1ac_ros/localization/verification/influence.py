"""Influence: how much of a pose's certainty hangs on a few of its points.

A lone point far from the others fixes what they leave loose, so the pose bends to fit it, and its
residual is small even if the match or the map is wrong there. Its leverage tr(J H^-1 J^T), from 0
to 2, says how much of its error would go unseen.
"""

import math
from typing import Any

import numpy as np

from p1ac_ros.geometry.bearings import pose_jacobian
from p1ac_ros.geometry.least_squares import solve_normal_equations
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.frames import RigLayout
from p1ac_ros.support.arrays import Float1, Float2, Float3, Mask1, unit_rows
from p1ac_ros.support.jit import inline, kernel, stack_floats

_HIGH_LEVERAGE = 0.3  # less refuses more poses at the map's edge, wrong or not
_MOST_PLACES = 6  # wrong points hide each other's leverage: more find larger groups, more slowly
# Times the median residual. Of hundreds of hidden patches, a dozen fit a pose by chance, but that
# loosely; being many, none has a high leverage. Less refuses more poses on noisy images.
_STRAY = 5.0
# Several views may offer one corner. Larger values pool more of its copies, and take longer.
_PLACE_PX, _MOST_COPIES = 4.0, 10


def influence_factor(
    seen: Correspondences,
    position: Float2,
    layout: RigLayout,
    map_from_rig: Float2,
    scene_distance: float,
) -> float:
    """How many times the uncertainty grows without strays and places of high leverage.

    A shift of `scene_distance` weighs as one radian.
    """
    poses, pixel = (
        map_from_rig @ layout.rig_from_cameras,
        layout.side_by_side(seen.camera, seen.pixel),
    )
    by_pose = pose_jacobian(position, seen.camera, seen.bearing, seen.jacobian, poses, map_from_rig)
    arms = position - poses[seen.camera, :3, 3]
    rays = np.einsum("mij,mj->mi", poses[seen.camera, :3, :3], seen.bearing)
    misses = np.linalg.norm(unit_rows(arms) - rays, axis=1) * np.sqrt(seen.weight)
    is_stray = misses > _STRAY * np.median(misses) + 1e-9
    is_stray &= is_stray.sum() > 1  # one alone hides behind no other, so its leverage tells
    return _growth(by_pose, pixel, seen.weight, is_stray, scene_distance)


@kernel
def _growth(
    by_pose: Float3, pixel: Float2, weight: Float1, is_stray: Mask1, scene_distance: float
) -> float:
    jacobian = np.empty((2 * len(pixel), 6))
    for row in range(len(jacobian)):
        for a in range(6):
            scale = math.sqrt(weight[row // 2]) * (scene_distance if a < 3 else 1.0)
            jacobian[row, a] = scale * by_pose[row // 2, row % 2, a]
    factor, scratch, axes = stack_floats(49), stack_floats(6), np.eye(6)
    first = last = 0.0
    for dropped in range(_MOST_PLACES + 1):
        if not _factorize(jacobian, factor, scratch):
            return math.inf
        shift = turn = 0.0
        for axis in range(3):
            shift += _variance_along(factor, axes, axis, scratch)
            turn += _variance_along(factor, axes, 3 + axis, scratch)
        last = max(shift, turn)
        first = first if dropped else last
        leverage = np.zeros(len(pixel))
        for row in range(len(jacobian)):
            leverage[row // 2] += _variance_along(factor, jacobian, row, scratch)
        worst = _worst_place(pixel, leverage)
        if worst < 0 and (dropped or not is_stray.any()):
            break
        for i in range(len(pixel)):
            if is_stray[i] or (worst >= 0 and _is_same_place(pixel, i, worst)):
                jacobian[2 * i : 2 * i + 2] = 0.0
    return math.sqrt(last / first)


@inline
def _worst_place(pixel: Float2, leverage: Float1) -> int:
    """A point at the place of the highest leverage in all, or -1 if that is not high."""
    worst, highest = -1, _HIGH_LEVERAGE
    for i in range(len(pixel)):
        if leverage[i] * _MOST_COPIES > highest:
            total = 0.0
            for j in range(len(pixel)):
                total += leverage[j] if _is_same_place(pixel, i, j) else 0.0
            if total > highest:
                worst, highest = i, total
    return worst


@inline
def _is_same_place(pixel: Float2, i: int, j: int) -> bool:
    du, dv = pixel[i, 0] - pixel[j, 0], pixel[i, 1] - pixel[j, 1]
    return bool(du * du + dv * dv < _PLACE_PX**2)


@inline
def _factorize(jacobian: Float2, factor: Any, scratch: Any) -> bool:
    """Write L, where L L^T = J^T J, in rows of seven. False if that is singular."""
    for k in range(49):
        factor[k] = 0.0
    for row in range(len(jacobian)):
        for a in range(6):
            for b in range(a + 1):
                factor[7 * a + b] += jacobian[row, a] * jacobian[row, b]
    return solve_normal_equations(factor, 6, scratch) < math.inf


@inline
def _variance_along(factor: Any, directions: Float2, row: int, scratch: Any) -> float:
    """d (L L^T)^-1 d^T, by forward substitution."""
    total = 0.0
    for a in range(6):
        value = directions[row, a]
        for b in range(a):
            value -= factor[7 * a + b] * scratch[b]
        scratch[a] = value / factor[8 * a]
        total += scratch[a] ** 2
    return total
