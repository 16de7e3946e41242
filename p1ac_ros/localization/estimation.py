"""From correspondences to a pose, by one LO-RANSAC over the P1AC hypotheses of all cameras."""

import math
from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.linalg import (
    apply,
    compose2,
    dot,
    load,
    load2,
    load_pose,
    minus,
    store2,
    tangent_frame,
    transposed,
)
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.frames import OrientedPoints, RigLayout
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
# An error of depth moves a point along one line in the image. A residual along it is shrunk to
# about this many pixels for each standard deviation: less admits more chance matches on that line.
_DEPTH_SIGMA_PX = 1.0
_MOST_SHRUNK = 0.15  # since no patch is found further off than that allows


@dataclass(frozen=True, eq=False)
class PoseEstimator:
    """Errors are in pixels over the layout's focal length, whatever the lens."""

    points: OrientedPoints
    layout: RigLayout
    settings: EstimationSettings
    #: Infinite where depths may be mere guesses: a shift along their rays would else go unseen.
    depth_sigma_px: float = _DEPTH_SIGMA_PX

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
        points, layout, rows = self.points, self.layout, found.observation
        weight, jacobian = found.weight, found.jacobian
        map_from_reference = points.map_from_view.take(points.observation_view.take(rows), 0)
        if map_from_previous is not None:
            previous = found.from_previous.nonzero()[0]
            map_from_reference[previous] = map_from_previous.take(found.camera.take(previous), 0)
        if expected_pose is not None:
            weight, jacobian = _residual_shapes(
                points, found, expected_pose, layout, self.depth_sigma_px
            )
        rays = Rays(
            points.observation_position.take(rows, 0),
            points.observation_normal.take(rows, 0),
            map_from_reference,
            found.camera,
            found.bearing,
            found.affine,
            layout.side_by_side(found.camera, found.pixel) / layout.focal_px,
            jacobian / layout.focal_px,
            weight,
        )
        return generalized_problem(rays, layout.rig_from_cameras, expected_pose)


def pixel_weights(
    points: OrientedPoints, found: Correspondences, map_from_rig: Float2, layout: RigLayout
) -> Float1:
    """The inverse variances of the pixels' residuals, with the errors of their points' depths."""
    return _residual_shapes(points, found, map_from_rig, layout, math.inf)[0]


def _residual_shapes(
    points: OrientedPoints,
    found: Correspondences,
    map_from_rig: Float2,
    layout: RigLayout,
    sigma_px: float,
) -> tuple[Float1, Float3]:
    seen = found.observation, found.camera, found.bearing, found.jacobian, found.weight
    placed = points.observation_position, points.observation_depth_error
    return _with_depth_errors(*seen, *placed, map_from_rig @ layout.rig_from_cameras, sigma_px)


@kernel
def _with_depth_errors(
    rows: Index1,
    camera: Index1,
    bearing: Float2,
    jacobian: Float3,
    weight: Float1,
    position: Float2,
    error: Float2,
    map_from_cameras: Float3,
    sigma_px: float,
) -> tuple[Float1, Float3]:
    """Seen from the side, a point's uncertain depth becomes an error d in the image.

    The Jacobians are shrunk along d by k, and the weights are those of the residuals so measured.
    """
    lowered, shrunk = np.empty(len(rows)), np.empty((len(rows), 2, 2))
    for n, row in enumerate(rows):
        turn, centre = load_pose(map_from_cameras[camera[n]])
        arm, own = minus(load(position, row), centre), apply(transposed(turn), load(error, row))
        s, t, _ = apply(tangent_frame(load(bearing, n)), own)
        (a, b, c, d), distance = load2(jacobian, n), math.sqrt(dot(arm, arm))
        u, v = (a * s + b * t) / distance, (c * s + d * t) / distance
        k = max(1 / math.sqrt(1 + (u * u + v * v) / sigma_px**2), _MOST_SHRUNK)
        cut = (1 - k) / (u * u + v * v) if k < 1 else 0.0
        shape = 1 - cut * u * u, -cut * u * v, -cut * u * v, 1 - cut * v * v
        store2(shrunk, n, compose2(shape, (a, b, c, d)))
        lowered[n] = 2 / ((1 + k * k) / weight[n] + k * k * (u * u + v * v))
    return lowered, shrunk
