"""Reweighted Gauss-Newton on the reprojection error.

A step (v, w) moves a point X in the rig's frame to X + v + w x X.
"""

import math
from typing import Any

import numpy as np

from p1ac_ros.geometry.least_squares import solve_normal_equations
from p1ac_ros.geometry.linalg import (
    Mat3,
    Vec3,
    apply,
    cayley,
    combine,
    compose,
    cross,
    dot,
    load_pose,
    minus,
    plus,
    scaled,
    store_pose,
)
from p1ac_ros.robust.problem import ALL_ROWS, ORIGIN, PINHOLE
from p1ac_ros.robust.scoring.reprojection import in_camera, in_rig
from p1ac_ros.support.arrays import Float1, Float2
from p1ac_ros.support.jit import inline, kernel, offset, stack_floats, stack_offsets, subroutine

_MAX_TURN = 0.3  # radians a step; a plane seen squarely leaves its tilt almost free
# These make a step under normal noise about Newton's. A stretch of over two would diverge.
_RELAXATION, _MAX_STRETCH = 0.8, 1.5
_BLOCK = 128  # points whose Jacobians stay in the first-level cache
_ENOUGH_POINTS = 100  # for a step that others will follow


@kernel
def descend(
    columns: Float2, pose: Float2, cutoffs: Float1, softness: float, tolerance: float, enough: int
) -> Float2:
    """Take a step from `pose` (3, 4) for each cutoff, with Cauchy weights that end there.

    The Cauchy scale is `softness` times the cutoff. At the last cutoff, the descent stops once a
    step moves the points by less than `tolerance` times that scale. Once many points agree, it
    looks at an even share of them only, which at the last cutoff is still `enough`.
    """
    rotation, translation = load_pose(pose)
    system, step = stack_floats(49), stack_floats(6)
    near = 0.0
    for i in range(columns.shape[1]):
        near += _is_near(columns, np.uint64(i), rotation, translation, cutoffs[0])
    agreeing = int(near)
    for cutoff in cutoffs:
        scale = softness * cutoff
        stride = max(1, agreeing // (enough if cutoff == cutoffs[-1] else _ENOUGH_POINTS))
        weight, used = normal_equations(
            columns, stride, rotation, translation, cutoff, scale, system
        )
        agreeing = stride * used
        pivot, residual = _pivot(system), system[48]
        decrease = solve_normal_equations(system, 6, step)
        if not decrease < math.inf:
            break
        v, w = (step[0], step[1], step[2]), (step[3], step[4], step[5])
        # Reweighting overrates the loss's curvature, the more the larger the residuals that stay.
        staying = (residual - decrease) / (weight * scale**2) if cutoff == cutoffs[-1] else 0.0
        share = min(1 + _RELAXATION * staying, _MAX_STRETCH, _MAX_TURN / math.sqrt(dot(w, w)))
        # The same step to first order, but turning about the scene and not about the rig,
        # which keeps a distant scene in place.
        turn = cayley(scaled(share / 2, w))
        rotation = compose(turn, rotation)
        shift = scaled(share, plus(v, cross(w, pivot)))
        translation = plus(apply(turn, minus(translation, pivot)), plus(pivot, shift))
        if cutoff == cutoffs[-1] and decrease < weight * (tolerance * scale) ** 2:
            break
    result = np.empty((3, 4))
    store_pose(result, rotation, translation)
    return result


@inline
def _pivot(system: Any) -> Vec3:
    """The points' mean, each by its weight over its squared distance, as J^T W J holds it."""
    skew = system[36] - system[30], system[23] - system[35], system[28] - system[22]
    return scaled(1 / (system[0] + system[8] + system[16]), skew)


@subroutine
def normal_equations(
    columns: Float2,
    stride: int,
    rotation: Mat3,
    translation: Vec3,
    cutoff: float,
    scale: float,
    system: Any,
) -> tuple[float, int]:
    """Write the lower triangle of [J r]^T W [J r] to `system`, over every `stride`th point.

    Returns the sum of the weights, and how many points were within the cutoff.
    """
    near, rows = stack_floats(2304), stack_offsets(256)  # eighteen rows of _BLOCK; two blocks
    is_near = stack_floats(128)
    for k in range(49):
        system[k] = 0.0
    total, count, used, size = 0.0, 0, 0, -(-columns.shape[1] // stride)
    for start in range(0, size, _BLOCK):
        length = min(_BLOCK, size - start)
        # Unsigned, which spares the test for a negative index. Only the first loop vectorizes.
        if stride == 1:
            for k in range(length):
                is_near[k] = _is_near(columns, np.uint64(start + k), rotation, translation, cutoff)
        else:
            for k in range(length):
                row = np.uint64((start + k) * stride)
                is_near[k] = _is_near(columns, row, rotation, translation, cutoff)
        for k in range(length):
            # Written always and kept if near: a branch here could not be predicted.
            rows[count] = (start + k) * stride
            count += is_near[k] > 0
        while count >= _BLOCK or (count and start + length == size):
            taken = min(count, _BLOCK)
            count, used = count - taken, used + taken
            _gather(columns, offset(rows, count), taken, rotation, translation, near)
            total += _accumulate(near, taken, len(columns) > ORIGIN, scale, system)
    return total, used


@inline
def _is_near(columns: Float2, i: Any, rotation: Mat3, translation: Vec3, cutoff: float) -> float:
    x, y, z = in_camera(columns, i, rotation, translation)
    du, dv = x - z * columns[3, i], y - z * columns[4, i]
    return 1.0 if (du * du + dv * dv < (cutoff * z) ** 2) & (z > 0) else 0.0


@inline
def _gather(
    columns: Float2, rows: Any, count: int, rotation: Mat3, translation: Vec3, near: Any
) -> None:
    for k in range(count):
        i = rows[k]
        x, y, z = in_camera(columns, i, rotation, translation)
        near[k], near[_BLOCK + k], near[2 * _BLOCK + k] = x, y, z
        near[3 * _BLOCK + k], near[4 * _BLOCK + k] = x - z * columns[3, i], y - z * columns[4, i]
        near[5 * _BLOCK + k] = columns[5, i]
        if len(columns) > ORIGIN:
            point = in_rig(columns, i, rotation, translation)
            near[6 * _BLOCK + k], near[7 * _BLOCK + k], near[8 * _BLOCK + k] = point
            for row in range(PINHOLE, ALL_ROWS):
                near[row * _BLOCK + k] = columns[row, i]


@inline
def _near_vector(near: Any, row: int, i: int) -> Vec3:
    return near[row * _BLOCK + i], near[(row + 1) * _BLOCK + i], near[(row + 2) * _BLOCK + i]


@inline
def _pose_row(by_point: Vec3, point: Vec3, residual: float) -> tuple[float, ...]:
    (x, y, z), (a, b, c) = by_point, cross(point, by_point)
    return x, y, z, a, b, c, residual


@subroutine
def _accumulate(near: Any, count: int, is_generalized: bool, scale: float, system: Any) -> float:
    rows = stack_floats(1792)  # seven columns of sqrt(W) [J r], each of 2 _BLOCK entries
    total = 0.0
    for i in range(count):
        q = 1 / near[2 * _BLOCK + i]
        u, v = near[i] * q, near[_BLOCK + i] * q
        du, dv = near[3 * _BLOCK + i] * q, near[4 * _BLOCK + i] * q
        weight = near[5 * _BLOCK + i] / (1 + (du * du + dv * dv) / scale**2)
        root = math.sqrt(weight)
        total += weight
        of_u: tuple[float, ...]
        of_v: tuple[float, ...]
        of_u, of_v = (
            (q, 0.0, -q * u, -u * v, 1 + u * u, -v, du),
            (0.0, q, -q * v, -1 - v * v, u * v, u, dv),
        )
        if is_generalized:
            point, ray = _near_vector(near, 6, i), _near_vector(near, PINHOLE + 6, i)
            by_u = combine(q, _near_vector(near, PINHOLE, i), -q * u, ray)
            by_v = combine(q, _near_vector(near, PINHOLE + 3, i), -q * v, ray)
            of_u, of_v = _pose_row(by_u, point, du), _pose_row(by_v, point, dv)
        for a in range(7):
            rows[2 * a * _BLOCK + i] = root * of_u[a]
            rows[(2 * a + 1) * _BLOCK + i] = root * of_v[a]
    for a in range(7):
        for b in range(a + 1):
            product = 0.0
            for i in range(count):
                product += rows[2 * a * _BLOCK + i] * rows[2 * b * _BLOCK + i]
                product += rows[(2 * a + 1) * _BLOCK + i] * rows[(2 * b + 1) * _BLOCK + i]
            system[7 * a + b] += product
    return total
