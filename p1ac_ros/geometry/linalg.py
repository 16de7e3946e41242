"""Small vectors and matrices as tuples, which kernels keep in registers, and stacks of 2x2s."""

import math

import numpy as np

from p1ac_ros.support.arrays import Array, Float3
from p1ac_ros.support.jit import inline, kernel

Vec2 = tuple[float, float]
Vec3 = tuple[float, float, float]
Mat2 = tuple[float, float, float, float]  # row by row
Mat23 = tuple[Vec3, Vec3]  # rows
Mat3 = tuple[Vec3, Vec3, Vec3]
Pose = tuple[Mat3, Vec3]  # R and t


@inline
def dot(a: Vec3, b: Vec3) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vec3, b: Vec3) -> Vec3:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def scaled(s: float, a: Vec3) -> Vec3:
    return s * a[0], s * a[1], s * a[2]


@inline
def plus(a: Vec3, b: Vec3) -> Vec3:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def minus(a: Vec3, b: Vec3) -> Vec3:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def combine(s: float, a: Vec3, t: float, b: Vec3) -> Vec3:
    return plus(scaled(s, a), scaled(t, b))


@inline
def unit(a: Vec3) -> Vec3:
    return scaled(1 / math.sqrt(dot(a, a)), a)


@inline
def apply(m: Mat3, a: Vec3) -> Vec3:
    return dot(m[0], a), dot(m[1], a), dot(m[2], a)


@inline
def transposed(m: Mat3) -> Mat3:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@inline
def compose(a: Mat3, b: Mat3) -> Mat3:
    columns = transposed(b)
    return apply(columns, a[0]), apply(columns, a[1]), apply(columns, a[2])


@inline
def determinant(m: Mat3) -> float:
    return dot(m[0], cross(m[1], m[2]))


@inline
def inverse(m: Mat3) -> Mat3:
    s = 1 / determinant(m)
    return transposed(
        (scaled(s, cross(m[1], m[2])), scaled(s, cross(m[2], m[0])), scaled(s, cross(m[0], m[1])))
    )


@inline
def cayley(v: Vec3) -> Mat3:
    """The rotation about `v` by 2 atan |v|."""
    x, y, z = v
    s = 2 / (1 + dot(v, v))
    return (
        (1 - s * (y * y + z * z), s * (x * y - z), s * (x * z + y)),
        (s * (x * y + z), 1 - s * (x * x + z * z), s * (y * z - x)),
        (s * (x * z - y), s * (y * z + x), 1 - s * (x * x + y * y)),
    )


@inline
def rotation_of(arc: Vec3) -> Mat3:
    """The rotation about `arc` by its length."""
    angle = math.sqrt(dot(arc, arc))
    return cayley(scaled(math.tan(angle / 2) / angle if angle else 0.5, arc))


@inline
def count_below(ascending: Array, value: float) -> int:
    """As `np.searchsorted`, which takes a second to compile."""
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ascending[middle] < value else (low, middle)
    return low


@inline
def arc_of(r: Mat3) -> Vec3:
    """The inverse of `rotation_of`, by the quaternion's largest part, so that a half turn works."""
    (a, b, c), (d, e, f), (g, h, i) = r
    trace = a + e + i
    if trace >= max(a, e, i):
        w, v = 1 + trace, (h - f, c - g, d - b)
    elif a >= max(e, i):
        w, v = h - f, (1 + 2 * a - trace, b + d, c + g)
    elif e >= i:
        w, v = c - g, (b + d, 1 + 2 * e - trace, f + h)
    else:
        w, v = d - b, (c + g, f + h, 1 + 2 * i - trace)
    sine = math.sqrt(dot(v, v))
    return scaled(math.copysign(2 * math.atan2(sine, abs(w)) / sine, w) if sine else 0.0, v)


@inline
def frame_around(z: Vec3) -> Mat3:
    """Rows (e1, e2, z) of a rotation, for a unit z, without a branch (Duff et al., JCGT 2017)."""
    sign = math.copysign(1.0, z[2])
    a = -1 / (sign + z[2])
    b = z[0] * z[1] * a
    return (
        (1 + sign * z[0] * z[0] * a, sign * b, -sign * z[0]),
        (b, sign + z[1] * z[1] * a, -z[1]),
        z,
    )


@inline
def tangent_frame(bearing: Vec3) -> Mat3:
    """Rows (e1, e2, bearing): the camera's axes, turned along the shortest arc from z to a unit
    ray. Affines are given in these. Unlike `frame_around`, it jumps only straight behind."""
    x, y, z = bearing
    if z < 0 and not x * x + y * y > 0:
        return (1.0, 0.0, 0.0), (0.0, -1.0, 0.0), bearing
    a = 1 / (1 + z) if z > 0 else (1 - z) / (x * x + y * y)
    return (1 - a * x * x, -a * x * y, -x), (-a * x * y, 1 - a * y * y, -y), bearing


@inline
def inverse2(m: Mat2) -> Mat2:
    s = 1 / (m[0] * m[3] - m[1] * m[2])
    return s * m[3], -s * m[1], -s * m[2], s * m[0]


@inline
def compose2(a: Mat2, b: Mat2) -> Mat2:
    return (
        a[0] * b[0] + a[1] * b[2],
        a[0] * b[1] + a[1] * b[3],
        a[2] * b[0] + a[3] * b[2],
        a[2] * b[1] + a[3] * b[3],
    )


@inline
def motion_of(start: Pose, end: Pose) -> tuple[Vec3, Vec3]:
    """The shift and the rotation vector that take one pose to another, on the first's axes."""
    turn, shift = chained(inverse_pose(start), end)
    return shift, arc_of(turn)


@inline
def moved(pose: Pose, point: Vec3) -> Vec3:
    return plus(apply(pose[0], point), pose[1])


@inline
def inverse_pose(a_from_b: Pose) -> Pose:
    rotation = transposed(a_from_b[0])
    return rotation, scaled(-1.0, apply(rotation, a_from_b[1]))


@inline
def chained(a_from_b: Pose, b_from_c: Pose) -> Pose:
    return compose(a_from_b[0], b_from_c[0]), moved(a_from_b, b_from_c[1])


@inline
def load(rows: Array, i: int) -> Vec3:
    return rows[i, 0], rows[i, 1], rows[i, 2]


@inline
def load2(stack: Array, i: int) -> Mat2:
    return stack[i, 0, 0], stack[i, 0, 1], stack[i, 1, 0], stack[i, 1, 1]


@inline
def store2(stack: Array, i: int, m: Mat2) -> None:
    stack[i, 0, 0], stack[i, 0, 1], stack[i, 1, 0], stack[i, 1, 1] = m


@inline
def load_pose(pose: Array) -> Pose:
    return (load(pose, 0), load(pose, 1), load(pose, 2)), (pose[0, 3], pose[1, 3], pose[2, 3])


@inline
def store_pose(pose: Array, rotation: Mat3, translation: Vec3) -> None:
    pose[0, 0], pose[0, 1], pose[0, 2] = rotation[0]
    pose[1, 0], pose[1, 1], pose[1, 2] = rotation[1]
    pose[2, 0], pose[2, 1], pose[2, 2] = rotation[2]
    pose[0, 3], pose[1, 3], pose[2, 3] = translation


@kernel
def inverse_2x2(matrices: Float3) -> Float3:
    """Not finite for a singular matrix, where NumPy would refuse the whole stack."""
    inverses = np.empty((len(matrices), 2, 2))
    for i in range(len(matrices)):
        store2(inverses, i, inverse2(load2(matrices, i)))
    return inverses


@kernel
def product_2x2(left: Float3, right: Float3) -> Float3:
    """NumPy's matmul calls BLAS once for each pair."""
    products = np.empty((len(left), 2, 2))
    for i in range(len(left)):
        store2(products, i, compose2(load2(left, i), load2(right, i)))
    return products
