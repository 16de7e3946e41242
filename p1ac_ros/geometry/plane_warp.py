"""The affine that a tangent plane induces between two images."""

import math

import numpy as np

from p1ac_ros.geometry.linalg import (
    Mat2,
    Pose,
    Vec2,
    Vec3,
    apply,
    chained,
    combine,
    compose2,
    dot,
    inverse2,
    inverse_pose,
    load,
    load_pose,
    moved,
    scaled,
    store2,
    tangent_frame,
)
from p1ac_ros.geometry.projection import pixels_by_tangent, project
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1
from p1ac_ros.support.jit import inline, kernel


@inline
def plane_warp(query_from_reference: Pose, p: Vec3, n: Vec3) -> tuple[Vec2, Mat2]:
    """y and the paper's J, of a point and normal in the reference frame; NaN behind the query."""
    q = moved(query_from_reference, p)
    depth = q[2] if q[2] > 0 else math.nan
    u, v, s = q[0] / depth, q[1] / depth, p[2] / depth
    a = apply(query_from_reference[0], combine(s, (1.0, 0.0, 0.0), -s * n[0] / dot(n, p), p))
    b = apply(query_from_reference[0], combine(s, (0.0, 1.0, 0.0), -s * n[1] / dot(n, p), p))
    return (u, v), (a[0] - u * a[2], b[0] - u * b[2], a[1] - v * a[2], b[1] - v * b[2])


@kernel
def predict_warps(
    reference_lens: Float1,
    query_lens: Float1,
    map_from_reference: Float2,
    map_from_query: Float2,
    position: Float2,
    normal: Float2,
    rows: Index1,
) -> tuple[Float2, Float3, Float3]:
    """Each point's pixel in the query, its tangent plane's warp between the images, and the
    reference's pixels by the tangent plane of its ray."""
    to_reference = inverse_pose(load_pose(map_from_reference))
    query_from_reference = inverse_pose(chained(to_reference, load_pose(map_from_query)))
    turn, pixels = query_from_reference[0], np.empty((len(rows), 2))
    warps, jacobians = np.empty((len(rows), 2, 2)), np.empty((len(rows), 2, 2))
    for k, row in enumerate(rows):
        p, n = moved(to_reference, load(position, row)), apply(to_reference[0], load(normal, row))
        distance = math.sqrt(dot(p, p))
        e1, e2, ray = tangent_frame(scaled(1 / distance, p))
        jacobian = pixels_by_tangent(project(reference_lens, ray)[1], e1, e2)
        # How the point slides on its plane as the reference's ray turns.
        a = apply(turn, combine(distance, e1, -dot(n, e1) / dot(n, ray), p))
        b = apply(turn, combine(distance, e2, -dot(n, e2) / dot(n, ray), p))
        (pixels[k, 0], pixels[k, 1]), by_ray = project(query_lens, moved(query_from_reference, p))
        store2(warps, k, compose2(pixels_by_tangent(by_ray, a, b), inverse2(jacobian)))
        store2(jacobians, k, jacobian)
    return pixels, warps, jacobians
