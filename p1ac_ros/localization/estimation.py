"""From correspondences to a pose, by one LO-RANSAC over the P1AC hypotheses of all cameras."""

from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.linalg import cross, dot, load, load_pose, minus
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.frames import Layout
from p1ac_ros.localization.oriented_points import OrientedPoints
from p1ac_ros.robust.generalized import Rays, generalized_problem
from p1ac_ros.robust.problem import Problem
from p1ac_ros.robust.ransac import Consensus, find_consensus
from p1ac_ros.robust.sampling.hypotheses import Gravity
from p1ac_ros.robust.settings import EstimationSettings
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1
from p1ac_ros.support.jit import kernel
from p1ac_ros.support.timing import timed

# Fewer inliers in one camera, or a smaller share of the best camera's, may be chance, and would
# bend what the others leave loose. More also drops a camera that sees only a corner of the map.
_MIN_CAMERA_INLIERS, _MIN_CAMERA_SHARE = 8, 0.05


@dataclass(frozen=True, eq=False)
class PoseEstimator:
    """Errors are in pixels over the layout's focal length, whatever the lens."""

    points: OrientedPoints
    layout: Layout
    settings: EstimationSettings

    @timed("estimate")
    def estimate(
        self,
        found: Correspondences,
        threshold_px: float,
        *,
        map_from_previous: Float3 | None = None,
        expected_pose: Float2 | None = None,
        gravity: Gravity | None = None,
    ) -> Consensus | None:
        """`map_from_previous` has the pose of each camera's previous image.

        `expected_pose` is no hypothesis: it sets weights, and chooses 3Q3 or its fallback.
        """
        if not len(found):
            return None

        def solve(kept: Correspondences) -> Consensus | None:
            problem = self.problem(kept, map_from_previous, expected_pose)
            threshold = threshold_px / self.layout.focal_px
            return find_consensus(problem, threshold, self.settings, gravity)

        if (consensus := solve(found)) is None or len(self.layout.corners) == 1:
            return consensus
        counts = np.bincount(found.camera[consensus.inliers], minlength=len(self.layout.corners))
        most = int(counts.max())
        is_blind = counts < min(max(_MIN_CAMERA_INLIERS, _MIN_CAMERA_SHARE * most), most)
        return solve(found.without(is_blind[found.camera])) if counts[is_blind].any() else consensus

    def problem(
        self,
        found: Correspondences,
        map_from_previous: Float3 | None = None,
        expected_pose: Float2 | None = None,
    ) -> Problem:
        points, layout, rows, weight = self.points, self.layout, found.observation, found.weight
        map_from_reference = points.map_from_view.take(points.observation_view.take(rows), 0)
        if map_from_previous is not None:
            previous = found.from_previous.nonzero()[0]
            map_from_reference[previous] = map_from_previous.take(found.camera.take(previous), 0)
        if expected_pose is not None:
            weight = pixel_weights(points, found, expected_pose, layout)
        rays = Rays(
            points.observation_position.take(rows, 0),
            points.observation_normal.take(rows, 0),
            map_from_reference,
            found.camera,
            found.bearing,
            found.affine,
            layout.side_by_side(found.camera, found.pixel) / layout.focal_px,
            found.jacobian / layout.focal_px,
            weight,
        )
        return generalized_problem(rays, layout.rig_from_cameras, expected_pose)


def pixel_weights(
    points: OrientedPoints, found: Correspondences, map_from_rig: Float2, layout: Layout
) -> Float1:
    """The inverse variances of the pixels' residuals, with the errors of their points' depths."""
    return _with_depth_errors(
        found.weight,
        points.observation_position,
        points.observation_depth_error,
        found.observation,
        found.camera,
        map_from_rig @ layout.rig_from_cameras,
        layout.focal_px,
    )


@kernel
def _with_depth_errors(
    weight: Float1,
    position: Float2,
    error: Float2,
    rows: Index1,
    camera: Index1,
    map_from_cameras: Float3,
    focal: float,
) -> Float1:
    """Seen from the side, a point's uncertain depth becomes an error in the image."""
    lowered = np.empty(len(rows))
    for k, row in enumerate(rows):
        arm = minus(load(position, row), load_pose(map_from_cameras[camera[k]])[1])
        across = cross(load(error, row), arm)
        lowered[k] = 1 / (1 / weight[k] + focal**2 * dot(across, across) / dot(arm, arm) ** 2 / 2)
    return lowered
