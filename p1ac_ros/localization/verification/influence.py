"""Influence: how much of a pose's certainty hangs on a few of its points.

A lone point far from the others fixes what they leave loose, so the pose bends to fit it, and its
residual is small even if the match or the map is wrong there. Its leverage tr(J H^-1 J^T), from 0
to 2, says how much of its error would go unseen.
"""

import math
from typing import Any

import numpy as np

from p1ac_ros.geometry.least_squares import solve_normal_equations
from p1ac_ros.geometry.linalg import inverse_pose, load, load_pose, moved
from p1ac_ros.support.arrays import Float1, Float2
from p1ac_ros.support.jit import inline, kernel, stack_floats

_HIGH_LEVERAGE = 0.3  # less refuses more poses at the map's edge, wrong or not
_MOST_PLACES = 6  # wrong points hide each other's leverage: more find larger groups, more slowly
# Several views may offer one corner. Larger values pool more of its copies, and take longer.
_PLACE_PX, _MOST_COPIES = 4.0, 10


@kernel
def influence_factor(
    position: Float2, pixel: Float2, weight: Float1, map_from_camera: Float2, scene_distance: float
) -> float:
    """The factor by which the pose's uncertainty grows without its places of high leverage.

    A shift of `scene_distance` weighs as one radian.
    """
    jacobian = _weighted_jacobian(position, weight, map_from_camera, scene_distance)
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
        leverage = np.zeros(len(position))
        for row in range(len(jacobian)):
            leverage[row // 2] += _variance_along(factor, jacobian, row, scratch)
        worst = _worst_place(pixel, leverage)
        if worst < 0:
            break
        for i in range(len(position)):
            if _is_same_place(pixel, i, worst):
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
def _weighted_jacobian(
    position: Float2, weight: Float1, map_from_camera: Float2, scene_distance: float
) -> Float2:
    """(2 N, 6): of the normalized points, by the camera's shift and turn."""
    camera_from_map = inverse_pose(load_pose(map_from_camera))
    jacobian = np.empty((2 * len(position), 6))
    for i in range(len(position)):
        x, y, z = moved(camera_from_map, load(position, i))
        u, v, q, root = x / z, y / z, scene_distance / z, math.sqrt(weight[i])
        of_u, of_v = (q, 0.0, -q * u, -u * v, 1 + u * u, -v), (0.0, q, -q * v, -1 - v * v, u * v, u)
        for a in range(6):
            jacobian[2 * i, a], jacobian[2 * i + 1, a] = root * of_u[a], root * of_v[a]
    return jacobian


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
