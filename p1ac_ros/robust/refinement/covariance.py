"""A fitted pose in the map, and how certain it is."""

import math
from typing import Any

import numpy as np

from p1ac_ros.geometry.least_squares import solve_normal_equations
from p1ac_ros.geometry.linalg import (
    Mat3,
    chained,
    combine,
    compose,
    inverse_pose,
    load_pose,
    store_pose,
    transposed,
)
from p1ac_ros.robust.refinement.gauss_newton import normal_equations
from p1ac_ros.robust.scoring.reprojection import MIN_SIGMA
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.jit import inline, kernel, stack_floats

# How many times larger a variance may be than it would be with the other five parameters known.
_MAX_INFLATION = 1e8
# Under normal noise, Cauchy weights at two sigma make least squares' formula too small by this.
_ROBUST_LOSS_FACTOR = 1.42


@kernel
def pose_in_map(map_from_anchor: Float2, query_from_anchor: Float2) -> Float2:
    rotation, centre = chained(
        load_pose(map_from_anchor), inverse_pose(load_pose(query_from_anchor))
    )
    pose = np.zeros((4, 4))
    # The pose becomes the next frame's reference, where its rounding error would be tripled.
    store_pose(pose, _straightened(rotation), centre)
    pose[3, 3] = 1.0
    return pose


@kernel
def covariance_in_map(
    columns: Float2,
    pose: Float2,
    cutoff: float,
    scale: float,
    inliers: int,
    map_from_camera: Float2,
) -> tuple[Float2, float]:
    """sigma^2 (J^T W J)^-1, and sigma^2. The covariance has ROS's form: the camera's position in
    the map, then small rotations about the map's axes. Both are NaN if the inliers leave the
    pose free in some direction."""
    rotation, translation = load_pose(pose)
    system, copy, column = stack_floats(49), stack_floats(49), stack_floats(6)
    stride: Any = np.int64(1)  # for a constant, the subroutine would be compiled again
    weight, _ = normal_equations(columns, stride, rotation, translation, cutoff, scale, system)
    variance = max(system[48] / (2 * inliers - 6), weight / inliers * (MIN_SIGMA * cutoff) ** 2)
    inverse = np.empty((6, 6))
    for a in range(6):
        for k in range(49):
            copy[k] = system[k] if k < 42 else 0.0
        copy[42 + a] = -1.0
        solve_normal_equations(copy, 6, column)
        if not column[a] * system[8 * a] < _MAX_INFLATION:
            variance = math.nan
        for b in range(6):
            inverse[a, b] = column[b]
    covariance, scaling = np.zeros((6, 6)), _ROBUST_LOSS_FACTOR * variance
    for a in range(6):
        for b in range(a + 1):
            for j in range(3):
                for k in range(3):
                    turn = map_from_camera[a % 3, j] * map_from_camera[b % 3, k]
                    covariance[a, b] += scaling * turn * inverse[a // 3 * 3 + j, b // 3 * 3 + k]
            covariance[b, a] = covariance[a, b]
    return covariance, variance


@inline
def _straightened(r: Mat3) -> Mat3:
    """One Newton step towards the nearest true rotation."""
    c = compose(compose(r, transposed(r)), r)
    return (
        combine(1.5, r[0], -0.5, c[0]),
        combine(1.5, r[1], -0.5, c[1]),
        combine(1.5, r[2], -0.5, c[2]),
    )
