"""A pose problem: correspondences from several reference views to one query."""

import numpy as np

from p1ac_ros.geometry.correspondences import AffineCorrespondences
from p1ac_ros.geometry.linalg import chained, dot, inverse_pose, load_pose, moved, store_pose
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1
from p1ac_ros.support.jit import kernel

#: A y that is finite, so that it cannot spoil a sum, and that no pose fits.
NOWHERE = 1e15

_NO_VIEW = np.eye(4)[None]
_UNKNOWN = np.array([np.nan])


class Problem:
    """Estimation works in the anchor frame, that of the first reference view.

    Scoring is in float32, which could not hold a map's coordinates if they are far from zero.
    """

    def __init__(
        self,
        acs: AffineCorrespondences,  # each in the frame of its own reference view
        reference: Index1,  # (N,) rows of the next two
        map_from_reference: Float3,  # (V, 4, 4)
        expected_angle: Float1,  # (V,) of the rotation from the view to the query; NaN if unknown
        weight: Float1,  # (N,) inverse variances of y, up to a common factor
    ) -> None:
        self.acs, self.reference, self.expected_angle = acs, reference, expected_angle
        self.map_from_anchor: Float2 = map_from_reference[0]
        #: `columns` (6, N) has the point in the anchor frame, y and the weight as rows, so that
        #: loops over the points vectorize.
        self.reference_from_anchor, self.columns = _anchored(
            acs.x, acs.y, acs.depth, weight, reference, map_from_reference
        )

    @classmethod
    def of_one_view(cls, acs: AffineCorrespondences) -> "Problem":
        return cls(acs, np.zeros(len(acs), np.int64), _NO_VIEW, _UNKNOWN, np.ones(len(acs)))


@kernel
def _anchored(
    x: Float2, y: Float2, depth: Float1, weight: Float1, reference: Index1, poses: Float3
) -> tuple[Float3, Float2]:
    reference_from_anchor = np.empty((len(poses), 3, 4))
    for view in range(len(poses)):
        rotation, translation = chained(inverse_pose(load_pose(poses[view])), load_pose(poses[0]))
        store_pose(reference_from_anchor[view], rotation, translation)
    columns = np.empty((6, len(x)))
    for i in range(len(x)):
        anchor_from_reference = inverse_pose(load_pose(reference_from_anchor[reference[i]]))
        point = moved(anchor_from_reference, (depth[i] * x[i, 0], depth[i] * x[i, 1], depth[i]))
        u, v = y[i, 0], y[i, 1]
        if not (depth[i] > 0 and dot(point, point) + u * u + v * v < NOWHERE**2):
            point, u, v = (0.0, 0.0, 1.0), NOWHERE, NOWHERE
        columns[0, i], columns[1, i], columns[2, i] = point
        columns[3, i], columns[4, i], columns[5, i] = u, v, weight[i]
    return reference_from_anchor, columns
