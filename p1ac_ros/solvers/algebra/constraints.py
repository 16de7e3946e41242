"""The paper's six constraints on [R|t] from one affine correspondence, with t eliminated.

With p = d x~ and q the point's depth in the query camera, they read

    R p + t = q y~            (the point projects to y)
    [I | -y] R D = q A        (the affine is the Jacobian of the plane's homography)

where D = d ([e1 e2] - x~ n_12^T / n.x~) is the derivative of the point by x. The first gives t
from R and q. The second, contracted with the three directions at right angles to A, loses q and
leaves <G_k, R> = 0; contracted with A itself it gives q. Everything is solved at d = 1 and
scaled afterwards, so the unit of length does not matter.
"""

import math
from typing import NamedTuple

from p1ac_ros.geometry.linalg import (
    Mat2,
    Mat3,
    Vec3,
    apply,
    combine,
    dot,
    load,
    load2,
    scaled,
    store_pose,
    transposed,
)
from p1ac_ros.solvers.algebra.quadrics import Quadrics
from p1ac_ros.support.arrays import Array, Float1, Float2, Float3
from p1ac_ros.support.jit import inline

_DEGENERATE = 1e-9


class Correspondence(NamedTuple):
    x: Vec3  # homogeneous
    y: Vec3  # homogeneous
    affine: Mat2
    depth: float
    normal: Vec3


@inline
def correspondence_at(
    x: Float2, y: Float2, affine: Float3, depth: Float1, normal: Float2, i: int
) -> Correspondence:
    return Correspondence(
        (x[i, 0], x[i, 1], 1.0),
        (y[i, 0], y[i, 1], 1.0),
        load2(affine, i),
        depth[i],
        load(normal, i),
    )


@inline
def is_solvable(ac: Correspondence) -> bool:
    """False for a singular affine, a plane seen edge-on, a depth that is not positive, or NaN."""
    a, b, c, d = ac.affine
    return (
        abs(a * d - b * c) > _DEGENERATE * (a * a + b * b + c * c + d * d)
        and dot(ac.normal, ac.x) ** 2 > _DEGENERATE**2 * dot(ac.normal, ac.normal) * dot(ac.x, ac.x)
        and 0 < ac.depth < math.inf
        and dot(ac.y, ac.y) < math.inf
    )


@inline
def rotation_constraints(ac: Correspondence) -> tuple[Mat3, Mat3, Mat3]:
    """The three G_k with <G_k, R> = 0."""
    a, b, c, d = ac.affine
    s = 1 / math.sqrt(a * a + b * b + c * c + d * d)
    a, b, c, d = s * a, s * b, s * c, s * d
    return (
        _contracted(ac, (-b, a, -d, c)),
        _contracted(ac, (-c, d, a, -b)),
        _contracted(ac, (-d, -c, b, a)),
    )


@inline
def rotation_quadrics(ac: Correspondence) -> Quadrics:
    """The three constraints on R alone, in its Cayley parameters and times 1 + x^2 + y^2 + z^2."""
    g = rotation_constraints(ac)
    first, second, third = (
        in_cayley_monomials(g[0]),
        in_cayley_monomials(g[1]),
        in_cayley_monomials(g[2]),
    )
    return (
        transposed((first[0], second[0], third[0])),
        transposed((first[1], second[1], third[1])),
        transposed((first[2], second[2], third[2])),
        (first[3], second[3], third[3]),
    )


@inline
def depth_form(ac: Correspondence) -> Mat3:
    """G with q / d = <G, R>."""
    a, b, c, d = ac.affine
    s = 1 / (a * a + b * b + c * c + d * d)
    return _contracted(ac, (s * a, s * b, s * c, s * d))


@inline
def relative_query_depth(ac: Correspondence, rotation: Mat3) -> float:
    """q / d for a given rotation; not positive for a mirrored solution."""
    g = depth_form(ac)
    return dot(g[0], rotation[0]) + dot(g[1], rotation[1]) + dot(g[2], rotation[2])


@inline
def back_substitute(ac: Correspondence, rotation: Mat3, pose: Array) -> bool:
    """Write [R|t] to `pose` (3, 4), unless the point would lie behind the query camera."""
    q = relative_query_depth(ac, rotation)
    if not 0 < q < math.inf:
        return False
    store_solution(ac, rotation, q, pose)
    return True


@inline
def store_solution(ac: Correspondence, rotation: Mat3, q: float, pose: Array) -> None:
    """Write [R|t] to `pose` (3, 4), for the point's depth q d in the query camera."""
    store_pose(pose, rotation, scaled(ac.depth, combine(q, ac.y, -1.0, apply(rotation, ac.x))))


@inline
def _contracted(ac: Correspondence, w: Mat2) -> Mat3:
    """G = [I | -y]^T W D^T, so that <G, R> = <W, [I | -y] R D>."""
    n, s = ac.normal, -1 / dot(ac.normal, ac.x)
    top = combine(1.0, (w[0], w[1], 0.0), s * (w[0] * n[0] + w[1] * n[1]), ac.x)
    middle = combine(1.0, (w[2], w[3], 0.0), s * (w[2] * n[0] + w[3] * n[1]), ac.x)
    return top, middle, combine(-ac.y[0], top, -ac.y[1], middle)


@inline
def in_cayley_monomials(g: Mat3) -> tuple[Vec3, Vec3, Vec3, float]:
    """<G, R> (1 + x^2 + y^2 + z^2), as coefficients in the order of `Quadrics`."""
    trace = g[0][0] + g[1][1] + g[2][2]
    return (
        (2 * g[0][0] - trace, 2 * g[1][1] - trace, 2 * g[2][2] - trace),
        scaled(2.0, (g[2][1] + g[1][2], g[0][2] + g[2][0], g[1][0] + g[0][1])),
        scaled(2.0, (g[2][1] - g[1][2], g[0][2] - g[2][0], g[1][0] - g[0][1])),
        trace,
    )
