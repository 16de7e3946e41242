"""`p1ac`: 3Q3, with the linearized solver as its fallback near the identity."""

import math

import numpy as np

from p1ac_ros.geometry.linalg import cayley, dot
from p1ac_ros.solvers import three_quadrics
from p1ac_ros.solvers.algebra.constraints import (
    Correspondence,
    back_substitute,
    correspondence_at,
    is_solvable,
    rotation_quadrics,
)
from p1ac_ros.solvers.algebra.quadrics import polish
from p1ac_ros.solvers.linearized import small_rotation
from p1ac_ros.solvers.solver import AffineSolver
from p1ac_ros.support.arrays import Float1, Float2, Float3, Float4
from p1ac_ros.support.jit import inline, kernel

_FALLBACK_SLOT = three_quadrics.SLOTS
_SAME_ROTATION = 1e-6


@kernel
def solve_all(
    x: Float2,
    y: Float2,
    affine: Float3,
    depth: Float1,
    normal: Float2,
    expected_angle: Float1,
    fallback_angle: float,
) -> Float4:
    """Poses (N, 5, 3, 4): four slots of 3Q3's, then the fallback's; unused slots are NaN.

    `expected_angle` (N,) is the rotation from reference to query as far as it is known. Below
    `fallback_angle` the fallback runs alone, above it 3Q3 does, and where it is NaN both do.
    """
    poses = np.full((len(x), _FALLBACK_SLOT + 1, 3, 4), np.nan)
    for i in range(len(x)):
        ac = correspondence_at(x, y, affine, depth, normal, i)
        if not is_solvable(ac):
            continue
        count = 0 if expected_angle[i] < fallback_angle else three_quadrics.solve_one(ac, poses[i])
        if not expected_angle[i] >= fallback_angle:
            _fall_back(ac, fallback_angle, poses[i, _FALLBACK_SLOT])
            _drop_repeat(poses[i], count)
    return poses


@inline
def _fall_back(ac: Correspondence, fallback_angle: float, pose: Float2) -> None:
    """The linearized solution, polished into an exact one if it is near the identity."""
    quadrics = rotation_quadrics(ac)
    rough = small_rotation(quadrics)
    if dot(rough, rough) < math.tan(fallback_angle / 2) ** 2:
        exact, converged = polish(quadrics, rough)
        if converged and back_substitute(ac, cayley(exact), pose):
            return
    back_substitute(ac, cayley(rough), pose)


@inline
def _drop_repeat(poses: Float3, count: int) -> None:
    """Where both solvers found one pose, it is the fallback's: 3Q3 is the less stable there."""
    for slot in range(count):
        distance = 0.0
        for row in range(3):
            for column in range(3):
                distance += abs(poses[slot, row, column] - poses[_FALLBACK_SLOT, row, column])
        if distance < _SAME_ROTATION:
            poses[slot] = np.nan


SOLVER = AffineSolver(
    solve_all, (*three_quadrics.SOLVER.slot_names, "linearized"), has_fallback=True
)
