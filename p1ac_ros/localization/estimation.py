"""From sightings to a pose, by LO-RANSAC over their affine correspondences."""

import numpy as np

from p1ac_ros.geometry.camera import Camera, focal_px, to_pixels
from p1ac_ros.geometry.correspondences import AffineCorrespondences
from p1ac_ros.geometry.linalg import apply, cross, dot, inverse_pose, load, load_pose, minus, plus
from p1ac_ros.geometry.poses import rotation_angle
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.sightings import Sightings, inverse_2x2
from p1ac_ros.robust.problem import Problem
from p1ac_ros.robust.ransac import Consensus, find_consensus
from p1ac_ros.robust.settings import EstimationSettings
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1
from p1ac_ros.support.jit import kernel


def estimate(
    index: MapIndex,
    camera: Camera,
    sightings: Sightings,
    threshold_px: float,
    settings: EstimationSettings,
    *,
    map_from_previous: Float2 | None = None,
    expected_pose: Float2 | None = None,
) -> Consensus | None:
    """`expected_pose` is no hypothesis: it sets weights, and chooses 3Q3 or its fallback."""
    if not len(sightings):
        return None
    problem = problem_of(index, camera, sightings, map_from_previous, expected_pose)
    return find_consensus(problem, threshold_px / focal_px(camera), settings)


def problem_of(
    index: MapIndex,
    camera: Camera,
    sightings: Sightings,
    map_from_previous: Float2 | None = None,
    expected_pose: Float2 | None = None,
) -> Problem:
    view = np.where(sightings.from_previous, -1, index.map.observations.view[sightings.observation])
    views = np.array(sorted(set(view.tolist())))
    reference = np.searchsorted(views, view)
    map_from_reference = index.map_from_view[views]
    if views[0] < 0:
        map_from_reference[0] = map_from_previous
    x, depth, normal = _in_reference_frames(
        index.observation_position,
        index.observation_normal,
        sightings.observation,
        reference,
        map_from_reference,
    )
    expected_angle, weight = np.full(len(views), np.nan), sightings.weight
    if expected_pose is not None:
        expected_angle = rotation_angle(map_from_reference, expected_pose)
        weight = _with_depth_errors(
            weight,
            index.observation_position,
            index.observation_depth_error,
            sightings.observation,
            expected_pose,
            focal_px(camera),
        )
    if camera.model != "plumb_bob":
        weight = weight / _stretch(camera, sightings.y)
    acs = AffineCorrespondences(x, sightings.y, sightings.affine, depth, normal)
    return Problem(acs, reference, map_from_reference, expected_angle, weight)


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
