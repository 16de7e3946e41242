"""A pose problem: correspondences from reference views to one query, which may be a rig."""

from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.correspondences import AffineCorrespondences
from p1ac_ros.geometry.linalg import Mat3, Pose, Vec3, chained, dot, inverse_pose, load_pose
from p1ac_ros.support.arrays import Array, Float1, Float2, Float3, Index1
from p1ac_ros.support.jit import inline, optional_kernel

#: A y that is finite, so that it cannot spoil a sum, and that no pose fits.
NOWHERE = 1e15
#: `columns` has the point in the anchor frame, y and the weight as its first rows. Those of a
#: generalized camera go on with each ray's origin c in the rig, and a 3x3 matrix M. A point q in
#: the rig is then seen at M (q - c), by the pinhole that agrees with the lens around that ray.
ORIGIN, PINHOLE, ALL_ROWS = 6, 9, 18

_IDENTITY = np.eye(4)
_SAME_FRAME, _UNKNOWN = _IDENTITY[None, :3], np.array([np.nan])


@dataclass(frozen=True, eq=False)
class Problem:
    """Estimation works in an anchor frame near the points, and finds the rig's pose in it.

    Scoring is in float32, which could not hold a map's coordinates if they are far from zero.
    """

    acs: AffineCorrespondences  # as solvers take them: each between its own two frames
    frames: Index1  # (N,) rows of the next three
    reference_from_anchor: Float3  # (F, 3, 4)
    query_from_rig: Float3  # (F, 3, 4)
    expected_angle: Float1  # (F,) of the rotation from the reference to the query; NaN if unknown
    map_from_anchor: Float2
    columns: Float2  # a column a correspondence, so that loops over them vectorize

    @classmethod
    def of_one_view(cls, acs: AffineCorrespondences) -> "Problem":
        frames, columns = np.zeros(len(acs), np.int64), _columns(acs.x, acs.y, acs.depth)
        return cls(acs, frames, _SAME_FRAME, _SAME_FRAME, _UNKNOWN, _IDENTITY, columns)


@inline
def vector_at(columns: Array, row: int, i: int) -> Vec3:
    return columns[row, i], columns[row + 1, i], columns[row + 2, i]


@inline
def pinhole_at(columns: Array, i: int) -> Mat3:
    return (
        vector_at(columns, PINHOLE, i),
        vector_at(columns, PINHOLE + 3, i),
        vector_at(columns, PINHOLE + 6, i),
    )


@inline
def between_frames(
    rig_from_anchor: Pose, reference_from_anchor: Float3, query_from_rig: Float3, frames: int
) -> Pose:
    """A correspondence's query from its reference, as a solver would give it."""
    anchor_from_reference = inverse_pose(load_pose(reference_from_anchor[frames]))
    return chained(
        load_pose(query_from_rig[frames]), chained(rig_from_anchor, anchor_from_reference)
    )


@optional_kernel
def _columns(x: Float2, y: Float2, depth: Float1) -> Float2:
    columns = np.empty((ORIGIN, len(x)))
    for i in range(len(x)):
        point, u, v = (depth[i] * x[i, 0], depth[i] * x[i, 1], depth[i]), y[i, 0], y[i, 1]
        if not (depth[i] > 0 and dot(point, point) + u * u + v * v < NOWHERE**2):
            point, u, v = (0.0, 0.0, 1.0), NOWHERE, NOWHERE
        columns[0, i], columns[1, i], columns[2, i] = point
        columns[3, i], columns[4, i], columns[5, i] = u, v, 1.0
    return columns
