"""How well poses fit the points. `columns` is as `Problem` has it."""

import numpy as np

from p1ac_ros.geometry.linalg import Mat3, Vec3, apply, load_pose, minus, plus
from p1ac_ros.robust.problem import ORIGIN, pinhole_at, vector_at
from p1ac_ros.support.arrays import Float1, Float2, Float3, Single2
from p1ac_ros.support.jit import inline, kernel

#: In thresholds. Keeps the weights and the covariance of noise-free data finite.
MIN_SIGMA = 1e-3

_MEDIAN_PER_SIGMA = 1.177  # of the length of a 2D normal error
_CAUCHY_PER_SIGMA = 2.0
_BINS = 128


@inline
def in_rig(columns: Float2, i: int, rotation: Mat3, translation: Vec3) -> Vec3:
    return plus(apply(rotation, vector_at(columns, 0, i)), translation)


@inline
def in_camera(columns: Float2, i: int, rotation: Mat3, translation: Vec3) -> Vec3:
    """The homogeneous point that y should equal. The compiler lifts the test out of loops."""
    point = in_rig(columns, i, rotation, translation)
    if len(columns) == ORIGIN:
        return point
    return apply(pinhole_at(columns, i), minus(point, vector_at(columns, ORIGIN, i)))


@kernel
def support(columns: Single2, poses: Float3, threshold: float) -> Float1:
    """The MSAC score of each pose (H, 3, 4): the sum of max(0, 1 - error^2 / threshold^2)."""
    scores = np.empty(len(poses))
    zero, one, scale = np.float32(0), np.float32(1), np.float32(1 / threshold**2)
    p = np.empty((3, 4), np.float32)
    for h in range(len(poses)):
        for row in range(3):
            for column in range(4):
                p[row, column] = poses[h, row, column]
        rotation, translation = load_pose(p)
        total = zero
        for i in range(columns.shape[1]):
            x, y, z = in_camera(columns, i, rotation, translation)
            du, dv = x - z * columns[3, i], y - z * columns[4, i]
            gain = one - scale * (du * du + dv * dv) / (z * z)
            total += gain if (gain > zero) & (z > zero) else zero
        scores[h] = total
    return scores


@kernel
def reprojection_errors(columns: Float2, pose: Float2) -> Float1:
    """In the units of y; infinite for a point behind the camera."""
    rotation, translation = load_pose(pose)
    errors = np.empty(columns.shape[1])
    for i in range(len(errors)):
        x, y, z = in_camera(columns, i, rotation, translation)
        du, dv = x / z - columns[3, i], y / z - columns[4, i]
        errors[i] = np.sqrt(du * du + dv * dv) if z > 0 else np.inf
    return errors


@kernel
def cauchy_scale(errors: Float1, threshold: float) -> float:
    """Two standard deviations of the inliers' errors, judged by their median."""
    counts = np.zeros(_BINS + 1, np.int64)
    for error in errors:
        counts[np.uint64(error / threshold * _BINS if error < threshold else _BINS)] += 1
    inliers = len(errors) - counts[_BINS]
    middle, below = 0, counts[0]
    while 2 * below < inliers:
        middle += 1
        below += counts[middle]
    return _CAUCHY_PER_SIGMA / _MEDIAN_PER_SIGMA * threshold * (middle + 0.5) / _BINS
