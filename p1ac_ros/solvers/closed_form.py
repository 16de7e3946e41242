"""`closed_form`: the six constraints solved directly, with no special rotation.

In the terms of `tangent_plane`, S = q C is a 2x2 block of a rotation, so its larger singular
value is 1, and q = 1 / sigma_1(C). The row b below it satisfies b b^T = I - S^T S, which leaves
two signs and so two poses. They meet where the query's ray is parallel to the normal, and half
the digits are lost there.
"""

import math

import numpy as np

from p1ac_ros.geometry.linalg import Mat2, Mat3
from p1ac_ros.solvers.algebra.constraints import correspondence_at, is_solvable, store_solution
from p1ac_ros.solvers.algebra.tangent_plane import axial_view, query_from_reference
from p1ac_ros.solvers.solver import AffineSolver
from p1ac_ros.support.arrays import Float1, Float2, Float3, Float4
from p1ac_ros.support.jit import inline, kernel


@kernel
def solve_all(x: Float2, y: Float2, affine: Float3, depth: Float1, normal: Float2) -> Float4:
    poses = np.empty((len(x), 2, 3, 4))
    for i in range(len(x)):
        ac = correspondence_at(x, y, affine, depth, normal, i)
        if not is_solvable(ac):
            poses[i] = np.nan
            continue
        v, c, e = axial_view(ac)
        # C^T C has the eigenvalues mean +- gap.
        left, right = c[0] * c[0] + c[2] * c[2], c[1] * c[1] + c[3] * c[3]
        mixed, half = c[0] * c[1] + c[2] * c[3], (left - right) / 2
        gap = math.sqrt(half * half + mixed * mixed)
        q = 1 / math.sqrt((left + right) / 2 + gap)
        # b b^T = q^2 [[gap - half, -mixed], [-mixed, gap + half]]. The smaller entry of b follows
        # from the larger: by its own square root it would lose half its digits.
        larger = math.sqrt(gap + abs(half))
        smaller = -mixed / larger if larger > 0 else 0.0
        b1, b2 = (q * smaller, q * larger) if half > 0 else (q * larger, q * smaller)
        s = (q * c[0], q * c[1], q * c[2], q * c[3])
        store_solution(ac, query_from_reference(v, _completed(s, b1, b2), e), q, poses[i, 0])
        store_solution(ac, query_from_reference(v, _completed(s, -b1, -b2), e), q, poses[i, 1])
    return poses


@inline
def _completed(s: Mat2, b1: float, b2: float) -> Mat3:
    """The rotation whose first two columns are [S; b^T]."""
    return (
        (s[0], s[1], s[2] * b2 - b1 * s[3]),
        (s[2], s[3], b1 * s[1] - s[0] * b2),
        (b1, b2, s[0] * s[3] - s[2] * s[1]),
    )


SOLVER = AffineSolver(solve_all, ("closed_form",) * 2)
