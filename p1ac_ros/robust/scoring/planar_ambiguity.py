"""The second pose of a plane.

To first order a plane looks the same when its normal is mirrored about the line of sight. Only
perspective tells the two poses apart, and a small or distant plane shows little of that.
"""

import math

import numpy as np

from p1ac_ros.geometry.linalg import (
    Mat3,
    Vec3,
    apply,
    combine,
    compose,
    cross,
    dot,
    load_pose,
    minus,
    plus,
    scaled,
    store_pose,
    unit,
)
from p1ac_ros.robust.problem import ORIGIN, vector_at
from p1ac_ros.robust.scoring.reprojection import in_rig
from p1ac_ros.support.arrays import Float1, Float2
from p1ac_ros.support.jit import inline, kernel

_POWER_STEPS = 8


@kernel
def mirrored_pose(columns: Float2, pose: Float2, errors: Float1, threshold: float) -> Float2:
    """The other pose (3, 4) of the plane that fits the inliers best."""
    rotation, translation = load_pose(pose)
    zero = (0.0, 0.0, 0.0)
    total, origins, row0, row1, row2, count = zero, zero, zero, zero, zero, 0
    for i in range(len(errors)):
        if errors[i] < threshold:
            p = in_rig(columns, i, rotation, translation)
            if len(columns) > ORIGIN:
                origins = plus(origins, vector_at(columns, ORIGIN, i))
            total, count = plus(total, p), count + 1
            row0, row1 = combine(1.0, row0, p[0], p), combine(1.0, row1, p[1], p)
            row2 = combine(1.0, row2, p[2], p)
    centre = scaled(1 / count, total)
    normal = _thinnest(
        (
            combine(1.0, row0, -centre[0], total),
            combine(1.0, row1, -centre[1], total),
            combine(1.0, row2, -centre[2], total),
        )
    )
    turn = compose(_reflection(unit(minus(total, origins))), _reflection(normal))
    mirrored = np.empty((3, 4))
    store_pose(
        mirrored, compose(turn, rotation), plus(apply(turn, minus(translation, centre)), centre)
    )
    return mirrored


@kernel
def mirror_margin(errors: Float1, mirrored_errors: Float1, threshold: float) -> float:
    """How much worse the mirrored pose fits, in squared errors over their variance."""
    own = other = inlying = 0.0
    count = 0
    for i in range(len(errors)):
        own += min(errors[i], threshold) ** 2
        other += min(mirrored_errors[i], threshold) ** 2
        if errors[i] < threshold:
            inlying, count = inlying + errors[i] ** 2, count + 1
    return (other - own) * 2 * count / inlying if inlying else math.inf


@inline
def _thinnest(scatter: Mat3) -> Vec3:
    """The eigenvector of the least eigenvalue, which is the greatest of the cofactors'."""
    cofactors = (
        cross(scatter[1], scatter[2]),
        cross(scatter[2], scatter[0]),
        cross(scatter[0], scatter[1]),
    )
    normal = cofactors[0]
    for row in cofactors:
        normal = row if dot(row, row) > dot(normal, normal) else normal
    for _ in range(_POWER_STEPS):
        normal = unit(apply(cofactors, unit(normal)))
    return normal


@inline
def _reflection(n: Vec3) -> Mat3:
    return (
        combine(1.0, (1.0, 0.0, 0.0), -2 * n[0], n),
        combine(1.0, (0.0, 1.0, 0.0), -2 * n[1], n),
        combine(1.0, (0.0, 0.0, 1.0), -2 * n[2], n),
    )
