"""From correspondences to a pose, by LO-RANSAC over P1AC hypotheses."""

from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.camera import Camera, focal_px, to_pixels
from p1ac_ros.geometry.correspondences import AffineCorrespondences
from p1ac_ros.geometry.linalg import (
    apply,
    cross,
    dot,
    inverse_2x2,
    inverse_pose,
    load,
    load_pose,
    minus,
    plus,
)
from p1ac_ros.geometry.poses import rotation_angle
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.oriented_points import OrientedPoints
from p1ac_ros.robust.problem import Problem
from p1ac_ros.robust.ransac import Consensus, find_consensus
from p1ac_ros.robust.settings import EstimationSettings
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1
from p1ac_ros.support.jit import kernel
from p1ac_ros.support.timing import timed


@dataclass(frozen=True, eq=False)
class PoseEstimator:
    points: OrientedPoints
    camera: Camera
    settings: EstimationSettings

    @timed("estimate")
    def estimate(
        self,
        found: Correspondences,
        threshold_px: float,
        *,
        map_from_previous: Float2 | None = None,
        expected_pose: Float2 | None = None,
    ) -> Consensus | None:
        """`expected_pose` is no hypothesis: it sets weights, and chooses 3Q3 or its fallback."""
        if not len(found):
            return None
        problem = self.problem(found, map_from_previous, expected_pose)
        return find_consensus(problem, threshold_px / focal_px(self.camera), self.settings)

    def problem(
        self,
        found: Correspondences,
        map_from_previous: Float2 | None = None,
        expected_pose: Float2 | None = None,
    ) -> Problem:
        points, rows, position = self.points, found.observation, self.points.observation_position
        view = np.where(found.from_previous, -1, points.observation_view[rows])
        views = np.array(sorted(set(view.tolist())))
        reference, map_from_reference = np.searchsorted(views, view), points.map_from_view[views]
        if views[0] < 0:
            map_from_reference[0] = map_from_previous
        x, depth, normal = _in_reference_frames(
            position, points.observation_normal, rows, reference, map_from_reference
        )
        expected_angle, weight = np.full(len(views), np.nan), found.weight
        if expected_pose is not None:
            expected_angle = rotation_angle(map_from_reference, expected_pose)
            weight = pixel_weights(points, found, expected_pose, self.camera)
        if self.camera.model != "plumb_bob":
            weight = weight / _stretch(self.camera, found.y)
        acs = AffineCorrespondences(x, found.y, found.affine, depth, normal)
        return Problem(acs, reference, map_from_reference, expected_angle, weight)


def pixel_weights(
    points: OrientedPoints, found: Correspondences, map_from_camera: Float2, camera: Camera
) -> Float1:
    """The inverse variances of the pixels' residuals, with the errors of their points' depths."""
    position, error = points.observation_position, points.observation_depth_error
    return _with_depth_errors(
        found.weight, position, error, found.observation, map_from_camera, focal_px(camera)
    )


def _stretch(camera: Camera, y: Float2) -> Float1:
    """The variance of y for that of its pixel, which grows steeply to the rim of a wide lens."""
    inward = inverse_2x2(to_pixels(camera, y)[1]) * focal_px(camera)
    return np.asarray(np.fmax(np.einsum("nij,nij->n", inward, inward) / 2, 1))


@kernel
def _in_reference_frames(
    position: Float2, normal: Float2, rows: Index1, reference: Index1, map_from_reference: Float3
) -> tuple[Float2, Float1, Float2]:
    """x is where the map's point projects, not where it was seen, so that the point stays put."""
    x, depth, turned = np.empty((len(rows), 2)), np.empty(len(rows)), np.empty((len(rows), 3))
    for k, row in enumerate(rows):
        rotation, translation = inverse_pose(load_pose(map_from_reference[reference[k]]))
        p = plus(apply(rotation, load(position, row)), translation)
        x[k, 0], x[k, 1], depth[k] = p[0] / p[2], p[1] / p[2], p[2]
        turned[k, 0], turned[k, 1], turned[k, 2] = apply(rotation, load(normal, row))
    return x, depth, turned


@kernel
def _with_depth_errors(
    weight: Float1,
    position: Float2,
    error: Float2,
    rows: Index1,
    map_from_camera: Float2,
    focal: float,
) -> Float1:
    """Seen from the side, a point's uncertain depth becomes an error in the image."""
    centre, lowered = load_pose(map_from_camera)[1], np.empty(len(rows))
    for k, row in enumerate(rows):
        arm = minus(load(position, row), centre)
        across = cross(load(error, row), arm)
        lowered[k] = 1 / (1 / weight[k] + focal**2 * dot(across, across) / dot(arm, arm) ** 2 / 2)
    return lowered
