"""The first triangle or ball that each ray hits, found through a tree of bounding boxes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from p1ac_ros.geometry.linalg import Vec3, cross, dot, load, minus
from p1ac_ros.support.arrays import Float1, Float2, Index1
from p1ac_ros.support.jit import inline, kernel

_LEAF_SHAPES = 8
_TRIANGLE = 9  # numbers in a row
_SEAM = 1e-9  # of a triangle's size: no ray may slip between two of them


@dataclass(frozen=True, eq=False)
class Shapes:
    """Node k has the children 2k and 2k + 1, each with half of its shapes; the root is node 1."""

    rows: Float2  # three corners (N, 9), or a centre and a radius (N, 4)
    order: Index1  # the rows, leaf by leaf
    leaf_starts: Index1
    boxes: Float2  # (nodes, 6): the low and the high corner

    @classmethod
    def triangles(cls, corners: Float2) -> "Shapes":
        return cls._arranged(corners.reshape(-1, _TRIANGLE), corners.min(1), corners.max(1))

    @classmethod
    def balls(cls, centres: Float2, radii: Float1) -> "Shapes":
        reach = radii[:, None]
        return cls._arranged(np.hstack([centres, reach]), centres - reach, centres + reach)

    @classmethod
    def _arranged(cls, rows: Float2, low: Float2, high: Float2) -> "Shapes":
        # A k-d tree halves at the median too, so its order keeps each node's shapes together.
        order = KDTree(low + high, _LEAF_SHAPES).indices.astype(np.int64)
        starts = np.array([0, len(rows)])
        while np.diff(starts).max() > _LEAF_SHAPES:
            starts = np.union1d(starts, starts[:-1] + np.diff(starts) // 2)
        levels = [np.minimum.reduceat(np.hstack([low, -high])[order], starts[:-1])]
        while len(levels[-1]) > 1:
            levels.append(np.minimum(levels[-1][::2], levels[-1][1::2]))
        boxes = np.concatenate([np.zeros((1, 6)), *levels[::-1]]) * [1, 1, 1, -1, -1, -1]
        return cls(np.ascontiguousarray(rows), order, starts, boxes)

    def cast(self, origin: Float1, directions: Float2) -> tuple[Float1, Index1]:
        """The distance along each unit direction and the row that it hits; else NaN and -1."""
        rays = np.ascontiguousarray(origin), np.ascontiguousarray(directions)
        return _cast(self.rows, self.order, self.leaf_starts, self.boxes, *rays)


@kernel
def _cast(
    rows: Float2,
    order: Index1,
    leaf_starts: Index1,
    boxes: Float2,
    origin: Float1,
    directions: Float2,
) -> tuple[Float1, Index1]:
    o, first_leaf = (origin[0], origin[1], origin[2]), len(leaf_starts) - 1
    distances, hits = np.full(len(directions), np.nan), np.full(len(directions), -1)
    stack = np.empty(64, np.int64)
    for i in range(len(directions)):
        d, nearest = load(directions, i), np.inf
        stack[0], size = 1, 0 if np.isnan(d[0]) else 1
        while size:
            size -= 1
            node = stack[size]
            if _to_box(boxes, node, o, d) >= nearest:
                continue
            if node < first_leaf:
                near = 2 * node
                near += _to_box(boxes, near + 1, o, d) < _to_box(boxes, near, o, d)
                stack[size], stack[size + 1] = near ^ 1, near
                size += 2
                continue
            for row in order[leaf_starts[node - first_leaf] : leaf_starts[node - first_leaf + 1]]:
                is_triangle = rows.shape[1] == _TRIANGLE
                t = _to_triangle(rows, row, o, d) if is_triangle else _to_ball(rows, row, o, d)
                if 0 < t < nearest:
                    nearest, distances[i], hits[i] = t, t, row
    return distances, hits


@inline
def _to_box(boxes: Float2, node: int, o: Vec3, d: Vec3) -> float:
    """Where the ray enters the box; infinite if it misses."""
    enter, leave = 0.0, np.inf
    for axis in range(3):
        low, high = boxes[node, axis] - o[axis], boxes[node, 3 + axis] - o[axis]
        if d[axis] != 0:
            a, b = low / d[axis], high / d[axis]
            enter, leave = max(enter, min(a, b)), min(leave, max(a, b))
        elif low > 0 or high < 0:
            return np.inf
    return enter if enter <= leave * (1 + _SEAM) else np.inf


@inline
def _to_triangle(rows: Float2, row: int, o: Vec3, d: Vec3) -> float:
    """Solves o + t d = a + u (b - a) + v (c - a) by Cramer's rule, from either side."""
    a = _at(rows, row, 0)
    ab, ac, ao = minus(_at(rows, row, 3), a), minus(_at(rows, row, 6), a), minus(o, a)
    normal, moment = cross(ab, ac), cross(ao, d)
    determinant = -dot(d, normal)
    u, v = dot(ac, moment) / determinant, -dot(ab, moment) / determinant
    is_inside = u >= -_SEAM and v >= -_SEAM and u + v <= 1 + _SEAM
    return dot(ao, normal) / determinant if is_inside else math.inf


@inline
def _to_ball(rows: Float2, row: int, o: Vec3, d: Vec3) -> float:
    """Where the ray passes the centre, if it does so within the radius."""
    arm = minus(_at(rows, row, 0), o)
    across = cross(arm, d)
    return dot(arm, d) if dot(across, across) < rows[row, 3] ** 2 else math.inf


@inline
def _at(rows: Float2, row: int, column: int) -> Vec3:
    return rows[row, column], rows[row, column + 1], rows[row, column + 2]
