"""Warping the map's patches once, and searching for them while the view hardly changes."""

import numpy as np

from p1ac_ros.features.alignment.lucas_kanade import align_templates, warped_templates
from p1ac_ros.geometry.linalg import product_2x2
from p1ac_ros.geometry.poses import view_change
from p1ac_ros.localization.alignment.patch_search import (
    MIN_CORRELATION,
    by_view,
    found_in,
    predicted_warps,
)
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.fix import Templates
from p1ac_ros.localization.frames import CameraImage
from p1ac_ros.localization.oriented_points import OrientedPoints
from p1ac_ros.support.arrays import Float2, Index1
from p1ac_ros.support.timing import timed

# Templates serve until the camera's turn and its shift in scene distances add up to this. More is
# faster, fits them worse, and leaves more of the image without patches.
_MAX_CHANGE = 0.1


@timed("align")
def make_templates(
    points: OrientedPoints,
    wanted: Index1,
    image: CameraImage,
    map_from_camera: Float2,
    levels: tuple[int, int],
) -> Templates:
    """There must be some `wanted`. `levels` are counted from the image's finest."""
    finest, parts = image.noise.finest_level + levels[1], []
    levels = image.pyramid.clamped((image.noise.finest_level + levels[0], finest))
    for view, observations, pixel in by_view(points, wanted):
        _, warp, jacobian = predicted_warps(points, observations, view, image, map_from_camera)
        patches = warped_templates(view.pyramid.data, view.pyramid.levels, pixel, warp, *levels)
        parts.append((patches, product_2x2(warp, jacobian)))
    patches, jacobian = map(np.concatenate, zip(*parts, strict=True))
    return Templates(wanted, patches, jacobian, image.lens, map_from_camera, finest)


def still_fit(
    templates: Templates, image: CameraImage, map_from_camera: Float2, scene_distance: float
) -> bool:
    change = view_change(templates.map_from_camera, map_from_camera, scene_distance)
    is_as_noisy = image.noise.finest_level == templates.finest_level
    return is_as_noisy and change < _MAX_CHANGE


def search_templates(
    points: OrientedPoints,
    templates: Templates,
    wanted: Index1,
    image: CameraImage,
    map_from_camera: Float2,
) -> Correspondences:
    """As `search_views` from a near prediction, but in one call for all the views."""
    rows, finest = templates.observations.searchsorted(wanted), templates.finest_level
    pixel, warp, _ = predicted_warps(points, wanted, templates, image, map_from_camera)
    found = align_templates(
        templates.patches, rows, image.pyramid, pixel, warp, finest, MIN_CORRELATION
    )
    jacobian = templates.jacobian.take(rows, 0)
    return found_in(
        image, found.correlation, wanted, found.pixel, found.warp, found.variance, jacobian
    )
