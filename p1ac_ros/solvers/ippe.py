"""`ippe`: the paper's baseline, IPPE on the correspondence's point and three virtual ones."""

import numpy as np

from p1ac_ros.solvers import ippe4
from p1ac_ros.solvers.algebra.constraints import correspondence_at, is_solvable
from p1ac_ros.solvers.solver import AffineSolver
from p1ac_ros.support.arrays import Float1, Float2, Float3, Float4
from p1ac_ros.support.jit import kernel

# The affine is true only at the point, so the error grows with this step: a pixel or so.
_OFFSETS = np.array([(0, 0), (1, 0), (0, 1), (1, 1)]) / 400


def solve_all(x: Float2, y: Float2, affine: Float3, depth: Float1, normal: Float2) -> Float4:
    return ippe4.solve_all(*_virtual_points(x, y, affine, depth, normal))


@kernel
def _virtual_points(
    x: Float2, y: Float2, affine: Float3, depth: Float1, normal: Float2
) -> tuple[Float3, Float3]:
    """Where rays around x meet the tangent plane, and where the affine takes them."""
    points, seen = np.full((len(x), 4, 3), np.nan), np.full((len(x), 4, 2), np.nan)
    for i in range(len(x)):
        ac = correspondence_at(x, y, affine, depth, normal, i)
        if is_solvable(ac):
            (a, b, c, d), (n1, n2, n3) = ac.affine, ac.normal
            along = n1 * ac.x[0] + n2 * ac.x[1] + n3
            for k in range(4):
                du, dv = _OFFSETS[k, 0], _OFFSETS[k, 1]
                z = ac.depth * along / (along + n1 * du + n2 * dv)
                points[i, k, 0], points[i, k, 1] = z * (ac.x[0] + du), z * (ac.x[1] + dv)
                points[i, k, 2] = z
                seen[i, k, 0], seen[i, k, 1] = ac.y[0] + a * du + b * dv, ac.y[1] + c * du + d * dv
    return points, seen


SOLVER = AffineSolver(solve_all, ("ippe",) * 2)
