"""`p3p`: the pose from three points, in the manner of Lambda Twist (Persson and Nordberg, 2018).

The distances l along the three unit rays satisfy l^T M_ij l = a_ij, the law of cosines for each
side of the triangle. Two combinations of these are homogeneous conics. One member of their pencil,
a root of a cubic, is a pair of lines, and each line meets a conic in at most two solutions.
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
    determinant,
    dot,
    frame_around,
    inverse,
    load,
    minus,
    scaled,
    store_pose,
    transposed,
    unit,
)
from p1ac_ros.solvers.solver import PointSolver
from p1ac_ros.support.arrays import Float2, Float3, Float4
from p1ac_ros.support.jit import inline, kernel

_NEWTON_STEPS = 3
_COLLINEAR = 1e-16
_FITS = 1e-7


@kernel
def solve_all(points: Float3, y: Float3) -> Float4:
    poses = np.full((len(points), 4, 3, 4), np.nan)
    for i in range(len(points)):
        corners = (load(points[i], 0), load(points[i], 1), load(points[i], 2))
        rays = (
            unit((y[i, 0, 0], y[i, 0, 1], 1.0)),
            unit((y[i, 1, 0], y[i, 1, 1], 1.0)),
            unit((y[i, 2, 0], y[i, 2, 1], 1.0)),
        )
        _solve_one(corners, rays, poses[i])
    return poses


@inline
def _solve_one(corners: Mat3, rays: Mat3, poses: Float3) -> None:
    # Entry k of `a` and `c` belongs to the side opposite corner k.
    u, v, w = (
        minus(corners[1], corners[2]),
        minus(corners[2], corners[0]),
        minus(corners[1], corners[0]),
    )
    size = dot(u, u) + dot(v, v) + dot(w, w)
    if not dot(cross(v, w), cross(v, w)) > _COLLINEAR * size * size:
        return
    a = scaled(1 / size, (dot(u, u), dot(v, v), dot(w, w)))
    c = (dot(rays[1], rays[2]), dot(rays[2], rays[0]), dot(rays[0], rays[1]))
    first, second = _conic(c, (-a[1], a[0], 0.0)), _conic(c, (-a[2], 0.0, a[0]))
    if abs(determinant(first)) > abs(determinant(second)):
        first, second = second, first
    gamma = _degenerate_member(first, second)
    pair = _blend(first, gamma, second)
    other = second if abs(gamma) < 1 else first
    count = 0
    for line in _lines(pair):
        for direction in _meet(line, other):
            norm = math.copysign(
                math.sqrt(dot(_sides(c, direction), (1.0, 1.0, 1.0))), direction[0]
            )
            distances, fits = _polished(a, c, scaled(1 / norm, direction))
            if fits and min(distances) > 0:
                _align(corners, rays, scaled(math.sqrt(size), distances), poses[count])
                count += 1


@inline
def _conic(c: Vec3, w: Vec3) -> Mat3:
    """The `w`-weighted sum of the three M_ij."""
    return (
        (w[1] + w[2], -w[2] * c[2], -w[1] * c[1]),
        (-w[2] * c[2], w[2] + w[0], -w[0] * c[0]),
        (-w[1] * c[1], -w[0] * c[0], w[0] + w[1]),
    )


@inline
def _sides(c: Vec3, lengths: Vec3) -> Vec3:
    x, y, z = lengths
    return (
        y * y + z * z - 2 * c[0] * y * z,
        z * z + x * x - 2 * c[1] * z * x,
        x * x + y * y - 2 * c[2] * x * y,
    )


@inline
def _blend(m: Mat3, s: float, n: Mat3) -> Mat3:
    return combine(1.0, m[0], s, n[0]), combine(1.0, m[1], s, n[1]), combine(1.0, m[2], s, n[2])


@inline
def _cofactors(m: Mat3) -> Mat3:
    return cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])


@inline
def _degenerate_member(first: Mat3, second: Mat3) -> float:
    """A real root of det(first + gamma second); of three, the one farthest from the others."""
    f, s = _cofactors(first), _cofactors(second)
    lead = 1 / dot(s[0], second[0])
    k2 = lead * (dot(s[0], first[0]) + dot(s[1], first[1]) + dot(s[2], first[2]))
    k1 = lead * (dot(f[0], second[0]) + dot(f[1], second[1]) + dot(f[2], second[2]))
    k0 = lead * dot(f[0], first[0])
    if not abs(lead) < math.inf:  # both conics are degenerate already
        return 0.0
    p, q = (k2 * k2 - 3 * k1) / 9, (2 * k2**3 - 9 * k2 * k1 + 27 * k0) / 54
    if q * q < p**3:
        away = 2 * math.sqrt(p) * math.cos(math.acos(abs(q) / math.sqrt(p**3)) / 3)
    else:
        away = (abs(q) + math.sqrt(q * q - p**3)) ** (1 / 3)
        away += p / away if away else 0.0
    gamma = -math.copysign(away, q) - k2 / 3
    slope = (3 * gamma + 2 * k2) * gamma + k1
    return gamma - (((gamma + k2) * gamma + k1) * gamma + k0) / slope if slope else gamma


@inline
def _lines(pair: Mat3) -> tuple[Vec3, Vec3]:
    """g and h of a conic g h^T + h g^T, whose cofactors are -p p^T with p = g x h."""
    f = _cofactors(pair)
    row, least = f[0], f[0][0]
    if f[1][1] < least:
        row, least = f[1], f[1][1]
    if f[2][2] < least:
        row, least = f[2], f[2][2]
    p = scaled(1 / math.sqrt(-least), row)
    product = _blend(pair, 1.0, ((0.0, -p[2], p[1]), (p[2], 0.0, -p[0]), (-p[1], p[0], 0.0)))
    return _longest(product), _longest(transposed(product))


@inline
def _longest(m: Mat3) -> Vec3:
    best = m[0] if dot(m[0], m[0]) > dot(m[1], m[1]) else m[1]
    return best if dot(best, best) > dot(m[2], m[2]) else m[2]


@inline
def _meet(line: Vec3, conic: Mat3) -> tuple[Vec3, Vec3]:
    """NaN if the line misses the conic."""
    e, f, _ = frame_around(unit(line))
    ee, ef, ff = dot(e, apply(conic, e)), dot(e, apply(conic, f)), dot(f, apply(conic, f))
    root = -ef - math.copysign(math.sqrt(ef * ef - ee * ff), ef)
    return combine(root, e, ee, f), combine(ff, e, root, f)


@inline
def _polished(a: Vec3, c: Vec3, lengths: Vec3) -> tuple[Vec3, bool]:
    residual = minus(_sides(c, lengths), a)
    for _ in range(_NEWTON_STEPS):
        if not (dot(residual, residual) > 1e-28 and min(lengths) > 0):
            break
        x, y, z = lengths
        half_jacobian = (
            (0.0, y - c[0] * z, z - c[0] * y),
            (x - c[1] * z, 0.0, z - c[1] * x),
            (x - c[2] * y, y - c[2] * x, 0.0),
        )
        lengths = combine(1.0, lengths, -0.5, apply(inverse(half_jacobian), residual))
        residual = minus(_sides(c, lengths), a)
    return lengths, dot(residual, residual) < _FITS**2


@inline
def _align(corners: Mat3, rays: Mat3, distances: Vec3, pose: Float2) -> None:
    seen = (
        scaled(distances[0], rays[0]),
        scaled(distances[1], rays[1]),
        scaled(distances[2], rays[2]),
    )
    rotation = compose(transposed(_axes(seen)), _axes(corners))
    store_pose(pose, rotation, minus(seen[0], apply(rotation, corners[0])))


@inline
def _axes(triangle: Mat3) -> Mat3:
    along = unit(minus(triangle[1], triangle[0]))
    normal = unit(cross(along, minus(triangle[2], triangle[0])))
    return along, cross(normal, along), normal


SOLVER = PointSolver(solve_all, ("p3p",) * 4, sample_size=3, max_samples=100_000)
