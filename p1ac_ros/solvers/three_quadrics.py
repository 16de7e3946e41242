"""`3q3`: the paper's solver. It cannot reach 180 degrees, and is unstable near the identity."""

import numpy as np

from p1ac_ros.geometry.linalg import cayley
from p1ac_ros.solvers.algebra.constraints import (
    Correspondence,
    back_substitute,
    correspondence_at,
    is_solvable,
    relative_query_depth,
    rotation_quadrics,
)
from p1ac_ros.solvers.algebra.quadrics import intersect, polish
from p1ac_ros.solvers.solver import AffineSolver
from p1ac_ros.support.arrays import Float1, Float2, Float3, Float4
from p1ac_ros.support.jit import optional_kernel, stack_floats, subroutine

# Of the 8 roots, 4 put the point behind the camera. Of the rest, 2 are real in general.
SLOTS = 4


@subroutine
def solve_one(ac: Correspondence, poses: Float3) -> int:
    """Write the poses that have the point in front to `poses` (SLOTS, 3, 4); return how many."""
    quadrics = rotation_quadrics(ac)
    roots = stack_floats(24)
    count = 0
    for i in range(intersect(quadrics, roots)):
        root = (roots[3 * i], roots[3 * i + 1], roots[3 * i + 2])
        if count < SLOTS and relative_query_depth(ac, cayley(root)) > 0:
            root, converged = polish(quadrics, root)
            if converged and back_substitute(ac, cayley(root), poses[count]):
                count += 1
    return count


@optional_kernel
def solve_all(x: Float2, y: Float2, affine: Float3, depth: Float1, normal: Float2) -> Float4:
    """The poses (N, SLOTS, 3, 4) of the query from the reference; unused slots are NaN."""
    poses = np.full((len(x), SLOTS, 3, 4), np.nan)
    for i in range(len(x)):
        ac = correspondence_at(x, y, affine, depth, normal, i)
        if is_solvable(ac):
            solve_one(ac, poses[i])
    return poses


SOLVER = AffineSolver(solve_all, ("3q3",) * SLOTS)
