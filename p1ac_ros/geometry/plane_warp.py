"""The affine that a tangent plane induces between two images."""

import math

from p1ac_ros.geometry.small import Mat2, Pose, Vec2, Vec3, apply, combine, dot, moved
from p1ac_ros.support.jit import inline


@inline
def plane_warp(query_from_reference: Pose, p: Vec3, n: Vec3) -> tuple[Vec2, Mat2]:
    """y and the paper's J, of a point and normal in the reference frame; NaN behind the query."""
    q = moved(query_from_reference, p)
    depth = q[2] if q[2] > 0 else math.nan
    u, v, s = q[0] / depth, q[1] / depth, p[2] / depth
    a = apply(query_from_reference[0], combine(s, (1.0, 0.0, 0.0), -s * n[0] / dot(n, p), p))
    b = apply(query_from_reference[0], combine(s, (0.0, 1.0, 0.0), -s * n[1] / dot(n, p), p))
    return (u, v), (a[0] - u * a[2], b[0] - u * b[2], a[1] - v * a[2], b[1] - v * b[2])
