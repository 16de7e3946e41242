"""`linearized`: the supplement's solver for small rotations, with R = I + [r]x."""

import math

import numpy as np

from p1ac_ros.geometry.linalg import Vec3, apply, cayley, dot, inverse, scaled, transposed
from p1ac_ros.solvers.algebra.constraints import (
    back_substitute,
    correspondence_at,
    is_solvable,
    rotation_quadrics,
)
from p1ac_ros.solvers.algebra.quadrics import Quadrics
from p1ac_ros.solvers.solver import AffineSolver
from p1ac_ros.support.arrays import Float1, Float2, Float3, Float4
from p1ac_ros.support.jit import inline, optional_kernel


@inline
def small_rotation(quadrics: Quadrics) -> Vec3:
    """The Cayley parameters of the rotation nearest to I + [r]x, which turns by atan |r|.

    The Cayley matrix is I + [2 v]x to first order, so the linear equations in r are the quadrics
    without their second-order terms.
    """
    _, _, linear, constant = quadrics
    r = scaled(-2.0, apply(inverse(transposed(linear)), constant))
    return scaled(1 / (1 + math.sqrt(1 + dot(r, r))), r)


@optional_kernel
def solve_all(x: Float2, y: Float2, affine: Float3, depth: Float1, normal: Float2) -> Float4:
    """The poses (N, 1, 3, 4) of the query from the reference; NaN where there is none."""
    poses = np.full((len(x), 1, 3, 4), np.nan)
    for i in range(len(x)):
        ac = correspondence_at(x, y, affine, depth, normal, i)
        if is_solvable(ac):
            back_substitute(ac, cayley(small_rotation(rotation_quadrics(ac))), poses[i, 0])
    return poses


SOLVER = AffineSolver(solve_all, ("linearized",))
