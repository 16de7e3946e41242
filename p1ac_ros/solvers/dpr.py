"""`dpr`: differential pose resection, the paper's baseline after Koeser and Koch, ECCV 2008.

It wants an orthophoto of the plane as the reference, so the affine is first carried over to one:
the paper's A', which is J in `tangent_plane`. With the query turned onto the feature, q C is the
upper left block of a rotation. For that rotation's unit quaternion (w, x, y, z),

    2 (w + i z)^2 = q (C11 + C22 + i (C21 - C12))
    2 (x + i y)^2 = q (C11 - C22 + i (C21 + C12))

and the two complex square roots leave one relative sign, and so two poses.
"""

import cmath
import math

import numpy as np

from p1ac_ros.geometry.linalg import Mat3
from p1ac_ros.solvers.algebra.constraints import correspondence_at, is_solvable, store_solution
from p1ac_ros.solvers.algebra.tangent_plane import axial_view, query_from_reference
from p1ac_ros.solvers.solver import AffineSolver
from p1ac_ros.support.arrays import Float1, Float2, Float3, Float4
from p1ac_ros.support.jit import inline, kernel


@kernel
def solve_all(x: Float2, y: Float2, affine: Float3, depth: Float1, normal: Float2) -> Float4:
    poses = np.full((len(x), 2, 3, 4), np.nan)
    for i in range(len(x)):
        ac = correspondence_at(x, y, affine, depth, normal, i)
        if is_solvable(ac):
            v, c, e = axial_view(ac)
            spin = cmath.sqrt(complex(c[0] + c[3], c[2] - c[1]))
            tilt = cmath.sqrt(complex(c[0] - c[3], c[2] + c[1]))
            q = 2 / (spin.real**2 + spin.imag**2 + tilt.real**2 + tilt.imag**2)
            s = math.sqrt(q / 2)
            for slot, t in enumerate((s, -s)):
                turn = _rotation(s * spin.real, t * tilt.real, t * tilt.imag, s * spin.imag)
                store_solution(ac, query_from_reference(v, turn, e), q, poses[i, slot])
    return poses


@inline
def _rotation(w: float, x: float, y: float, z: float) -> Mat3:
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)),
        (2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)),
        (2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)),
    )


SOLVER = AffineSolver(solve_all, ("dpr",) * 2)
