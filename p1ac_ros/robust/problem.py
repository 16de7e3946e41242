"""A pose problem: correspondences from several reference views to one query."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from p1ac_ros.geometry.correspondences import AffineCorrespondences
from p1ac_ros.geometry.poses import invert
from p1ac_ros.geometry.small import apply, compose, dot, load_pose, plus, store_pose
from p1ac_ros.support.arrays import Float1, Float2, Float3, Float4, Index1
from p1ac_ros.support.jit import kernel

_NOWHERE = 1e15


@dataclass(frozen=True, eq=False)
class Problem:
    """Estimation works in the anchor frame, that of the first reference view.

    Scoring is in float32, which could not hold a map's coordinates if they are far from zero.
    """

    acs: AffineCorrespondences  # each in the frame of its own reference view
    reference: Index1  # (N,) rows of the next two
    map_from_reference: Float3  # (V, 4, 4)
    expected_angle: Float1  # (V,) of the rotation from the view to the query; NaN if unknown
    weight: Float1  # (N,) inverse variances of y, up to a common factor

    @classmethod
    def of_one_view(cls, acs: AffineCorrespondences) -> "Problem":
        count = len(acs)
        unknown = np.array([np.nan])
        return cls(acs, np.zeros(count, np.int64), np.eye(4)[None], unknown, np.ones(count))

    @property
    def map_from_anchor(self) -> Float2:
        anchor: Float2 = self.map_from_reference[0]
        return anchor

    @cached_property
    def reference_from_anchor(self) -> Float3:
        return invert(self.map_from_reference) @ self.map_from_anchor

    @cached_property
    def columns(self) -> Float2:
        """(6, N): the point in the anchor frame, y, and the weight; one row each, to vectorize."""
        acs, anchor_from_reference = self.acs, invert(self.reference_from_anchor)
        return _columns(acs.x, acs.y, acs.depth, self.weight, self.reference, anchor_from_reference)

    def in_anchor_frame(self, query_from_reference: Float4, rows: Index1) -> tuple[Float3, Index1]:
        """A solver's poses for `rows` as `query_from_anchor` (H, 3, 4), and each one's slot."""
        return _gather(query_from_reference, self.reference[rows], self.reference_from_anchor)


def point_columns(points: Float2, y: Float2) -> Float2:
    """Columns as `Problem` has them, from finite points alone."""
    return np.ascontiguousarray(np.vstack([points.T, y.T, np.ones(len(y))]))


@kernel
def _columns(
    x: Float2, y: Float2, depth: Float1, weight: Float1, reference: Index1, poses: Float3
) -> Float2:
    columns = np.empty((6, len(x)))
    for i in range(len(x)):
        rotation, translation = load_pose(poses[reference[i]])
        point = plus(
            apply(rotation, (depth[i] * x[i, 0], depth[i] * x[i, 1], depth[i])), translation
        )
        u, v = y[i, 0], y[i, 1]
        if not (depth[i] > 0 and dot(point, point) + u * u + v * v < _NOWHERE**2):
            # Finite, so that it cannot spoil a sum, and never an inlier.
            point, u, v = (0.0, 0.0, 1.0), _NOWHERE, _NOWHERE
        columns[0, i], columns[1, i], columns[2, i] = point
        columns[3, i], columns[4, i], columns[5, i] = u, v, weight[i]
    return columns


@kernel
def _gather(
    poses: Float4, reference: Index1, reference_from_anchor: Float3
) -> tuple[Float3, Index1]:
    samples, slots = poses.shape[:2]
    gathered, slot_of = np.empty((samples * slots, 3, 4)), np.empty(samples * slots, np.int64)
    count = 0
    for i in range(samples):
        inner_rotation, inner_translation = load_pose(reference_from_anchor[reference[i]])
        for slot in range(slots):
            if not np.isnan(poses[i, slot, 0, 0]):
                rotation, translation = load_pose(poses[i, slot])
                translation = plus(apply(rotation, inner_translation), translation)
                store_pose(gathered[count], compose(rotation, inner_rotation), translation)
                slot_of[count] = slot
                count += 1
    return gathered[:count], slot_of[:count]
