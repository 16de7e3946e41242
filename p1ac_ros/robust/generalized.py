"""The pose problem of a generalized camera: rays in any direction, from any camera of a rig.

The solvers want normalized coordinates, so each correspondence gets two pinholes of its own that
look along its rays. Its one pose then gives the whole rig's, and all the cameras vote on that.
"""

import math
from typing import NamedTuple

import numpy as np

from p1ac_ros.geometry.correspondences import AffineCorrespondences
from p1ac_ros.geometry.linalg import (
    Mat3,
    apply,
    chained,
    combine,
    compose,
    compose2,
    dot,
    inverse_pose,
    load,
    load2,
    load_pose,
    minus,
    moved,
    plus,
    scaled,
    store2,
    store_pose,
    tangent_frame,
    transposed,
    unit,
)
from p1ac_ros.robust.problem import ALL_ROWS, NOWHERE, ORIGIN, PINHOLE, Problem, vector_at
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1, Index2
from p1ac_ros.support.jit import inline, kernel, optional_kernel

_MIN_COSINE = 0.5  # between two rays that one pinhole serves
_MIN_POINT_COSINE = 0.1  # from the axis of a pinhole that serves several points
_UNKNOWN_POSE = np.full((4, 4), np.nan)


class Rays(NamedTuple):
    """N measurements of oriented points. Tangent planes have the axes of `tangent_frame`."""

    position: Float2  # in the map
    normal: Float2
    map_from_reference: Float3  # (N, 4, 4) of the view that each affine starts in
    camera: Index1
    bearing: Float2  # in that camera
    affine: Float3  # from the tangent plane of the reference's ray to that of the bearing
    y: Float2  # the place in the image, in the units of the errors and the threshold
    jacobian: Float3  # of that place, by the bearing's tangent plane
    weight: Float1  # its inverse variance, up to a common factor


def generalized_problem(
    rays: Rays, rig_from_cameras: Float3, expected_map_from_rig: Float2 | None = None
) -> Problem:
    expected = _UNKNOWN_POSE if expected_map_from_rig is None else expected_map_from_rig
    x, affine, depth, normal, to_reference, to_query, angle, columns = _on_own_pinholes(
        *rays, rig_from_cameras, expected
    )
    acs = AffineCorrespondences(x, np.zeros_like(x), affine, depth, normal)
    anchor = rays.map_from_reference[0]
    return Problem(acs, np.arange(len(x)), to_reference, to_query, angle, anchor, columns)


@kernel
def _on_own_pinholes(
    position: Float2,
    normal: Float2,
    map_from_reference: Float3,
    camera: Index1,
    bearing: Float2,
    affine: Float3,
    y: Float2,
    jacobian: Float3,
    weight: Float1,
    rig_from_cameras: Float3,
    expected: Float2,
) -> tuple[Float2, Float3, Float1, Float2, Float3, Float3, Float1, Float2]:
    """x is where the map's point projects, not where it was seen, so that the point stays put."""
    count = len(position)
    x, own_affine, depth = np.empty((count, 2)), np.empty((count, 2, 2)), np.empty(count)
    own_normal, angle, columns = np.empty((count, 3)), np.empty(count), np.zeros((ALL_ROWS, count))
    to_reference, to_query = np.empty((count, 3, 4)), np.empty((count, 3, 4))
    map_from_anchor, zero = load_pose(map_from_reference[0]), (0.0, 0.0, 0.0)
    for i in range(count):
        view, mounting = load_pose(map_from_reference[i]), load_pose(rig_from_cameras[camera[i]])
        p = moved(inverse_pose(view), load(position, i))
        tangent, query = tangent_frame(unit(p)), tangent_frame(load(bearing, i))
        # Turning both cameras alike keeps the angle between them, which the fallback depends on.
        is_alike = dot(tangent[2], query[2]) > _MIN_COSINE
        axes = query if is_alike else tangent
        from_map = chained((axes, zero), inverse_pose(view))
        from_rig = chained((query, zero), inverse_pose(mounting))
        store_pose(to_reference[i], *chained(from_map, map_from_anchor))
        store_pose(to_query[i], *from_rig)
        p, s = apply(axes, p), dot(tangent[2], axes[2])
        x[i, 0], x[i, 1], depth[i] = p[0] / p[2], p[1] / p[2], p[2]
        own_normal[i, 0], own_normal[i, 1], own_normal[i, 2] = apply(from_map[0], load(normal, i))
        (a, b, _), (c, d, _) = apply(axes, tangent[0]), apply(axes, tangent[1])
        store2(own_affine, i, compose2(load2(affine, i), (s * a, s * b, s * c, s * d)))
        turn = _angle_between(view[0], compose(load_pose(expected)[0], mounting[0]))
        angle[i] = turn if is_alike else math.nan

        point = moved(inverse_pose(map_from_anchor), load(position, i))
        (a, b, c, d), (e1, e2, ray), u, v = load2(jacobian, i), from_rig[0], y[i, 0], y[i, 1]
        of_u = plus(combine(a, e1, b, e2), scaled(u, ray))
        of_v = plus(combine(c, e1, d, e2), scaled(v, ray))
        if dot(point, point) + dot(of_u, of_u) + dot(of_v, of_v) + x[i, 0] < NOWHERE**2:
            for row, value in enumerate(
                point + (u, v, weight[i]) + mounting[1] + of_u + of_v + ray
            ):
                columns[row, i] = value
        else:
            columns[3, i] = columns[4, i] = NOWHERE
    return x, own_affine, depth, own_normal, to_reference, to_query, angle, columns


@inline
def _angle_between(first: Mat3, second: Mat3) -> float:
    chord2 = 0.0
    for row in range(3):
        chord2 += dot(minus(first[row], second[row]), minus(first[row], second[row]))
    return 2 * math.asin(min(math.sqrt(chord2 / 8), 1.0))


@optional_kernel
def in_one_pinhole(columns: Float2, groups: Index2) -> tuple[Float3, Float3]:
    """For methods that know points in one pinhole only. For each of G groups of m correspondences,
    such a pinhole's pose (G, 3, 4) from the rig, and their y (G, m, 2) in it. A y is NaN if its ray
    starts elsewhere than the group's first, or points away."""
    poses, y = np.zeros((len(groups), 3, 4)), np.full((*groups.shape, 2), np.nan)
    for g, group in enumerate(groups):
        if len(columns) == ORIGIN:
            poses[g, 0, 0] = poses[g, 1, 1] = poses[g, 2, 2] = 1.0
            for k, i in enumerate(group):
                y[g, k, 0], y[g, k, 1] = columns[3, i], columns[4, i]
            continue
        origin, middle = vector_at(columns, ORIGIN, group[0]), (0.0, 0.0, 0.0)
        for i in group:
            if vector_at(columns, ORIGIN, i) == origin:
                middle = plus(middle, vector_at(columns, PINHOLE + 6, i))
        axes = tangent_frame(unit(middle))
        store_pose(poses[g], *inverse_pose((transposed(axes), origin)))
        for k, i in enumerate(group):
            u, v, w = apply(axes, vector_at(columns, PINHOLE + 6, i))
            if w > _MIN_POINT_COSINE and vector_at(columns, ORIGIN, i) == origin:
                y[g, k, 0], y[g, k, 1] = u / w, v / w
    return poses, y
