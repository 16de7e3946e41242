"""Searching an image for other images' patches, where a predicted pose puts them."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from p1ac_ros.features.alignment.lucas_kanade import (
    align_patches,
    align_templates,
    warped_templates,
)
from p1ac_ros.geometry.linalg import product_2x2
from p1ac_ros.geometry.plane_warp import predict_warps
from p1ac_ros.geometry.poses import invert, skew, transform, view_change
from p1ac_ros.geometry.projection import project_all
from p1ac_ros.localization.correspondences import NO_CORRESPONDENCES, Correspondences
from p1ac_ros.localization.fix import Templates
from p1ac_ros.localization.frames import CameraImage, OrientedPoints, Reference
from p1ac_ros.support.arrays import Array, Float1, Float2, Float3, Index1
from p1ac_ros.support.timing import timed

_MAP_VARIANCE_PX2 = 0.2**2  # the map's own error: less lets a few sharp patches decide the pose
MIN_CORRELATION = 0.8  # less finds patches in blur and noise, and more of them in the wrong place

# Templates serve until the camera's turn and its shift in scene distances add up to this. More is
# faster, fits them worse, and leaves more of the image without patches.
_MAX_CHANGE = 0.1


@dataclass(frozen=True)
class Search:
    """The options of `align_patches`, with levels counted from the image's finest."""

    levels: tuple[int, int]
    is_near: bool = False
    is_sharp: bool = True  # the references: one that is blurred as the image is needs no smearing


#: Finds patches from a rougher pose, and also the next window of a row.
WIDE = Search((2, 0))


class Patches(NamedTuple):
    reference: Reference
    observations: Index1
    pixel: Float2  # in the reference


def search_views(
    points: OrientedPoints, wanted: Index1, image: CameraImage, map_from_camera: Float2, how: Search
) -> Correspondences:
    """Patches from the observations' own views. `wanted` must be ascending."""
    return search_patches(points, by_view(points, wanted), image, map_from_camera, how)


def search_patches(
    points: OrientedPoints,
    wanted: Iterable[Patches],
    image: CameraImage,
    map_from_camera: Float2,
    how: Search,
) -> Correspondences:
    """The patches that were found, with affines from their references."""
    if not (parts := _aligned(points, wanted, image, map_from_camera, how)):
        return NO_CORRESPONDENCES
    return found_in(image, *map(np.concatenate, zip(*parts, strict=True)))


def found_in(image: CameraImage, correlation: Float1, *columns: Array) -> Correspondences:
    """From the patches' observations, pixels, warps, variances, and their references' Jacobians."""
    rows = correlation.nonzero()[0]
    observations, pixel, warp, variance, jacobian = (each.take(rows, 0) for each in columns)
    weight = 1 / (_MAP_VARIANCE_PX2 + variance)
    return Correspondences.at(image, observations, pixel, product_2x2(warp, jacobian), weight)


def mean_correlation(
    points: OrientedPoints, wanted: Index1, image: CameraImage, map_from_camera: Float2
) -> float:
    """Of patches at a known pose. One that is not found counts as the least that would be."""
    parts = _aligned(points, by_view(points, wanted), image, map_from_camera, Search((0, 0), True))
    return float(np.concatenate([part[0] for part in parts]).clip(MIN_CORRELATION).mean())


def by_view(points: OrientedPoints, wanted: Index1) -> Iterator[Patches]:
    view_of, pixels = points.observation_view.take(wanted), points.observation_pixel.take(wanted, 0)
    starts = [0, *(1 + (view_of[1:] != view_of[:-1]).nonzero()[0]).tolist(), len(wanted)]
    for start, stop in itertools.pairwise(starts):
        if start < stop:
            yield Patches(
                points.reference(int(view_of[start])), wanted[start:stop], pixels[start:stop]
            )


def predicted_warps(
    points: OrientedPoints,
    observations: Index1,
    source: Reference | Templates,
    image: CameraImage,
    map_from_camera: Float2,
) -> tuple[Float2, Float3, Float3]:
    return predict_warps(
        source.lens,
        image.lens,
        source.map_from_camera,
        map_from_camera,
        points.observation_position,
        points.observation_normal,
        observations,
    )


def _aligned(
    points: OrientedPoints,
    wanted: Iterable[Patches],
    image: CameraImage,
    map_from_camera: Float2,
    how: Search,
) -> list[tuple[Array, ...]]:
    parts: list[tuple[Array, ...]]
    finest, parts, found = image.noise.finest_level, [], None
    for reference, observations, reference_pixel in wanted:
        pixel, warp, jacobian = predicted_warps(
            points, observations, reference, image, map_from_camera
        )
        blur = None
        if image.exposure_turn is not None and how.is_sharp:
            blur = _flow(image, map_from_camera, points.observation_position[observations])
        found = align_patches(
            reference.pyramid,
            reference_pixel,
            image.pyramid,
            pixel,
            warp,
            (how.levels[0] + finest, how.levels[1] + finest),
            MIN_CORRELATION,
            is_near=how.is_near,
            earlier=found,
            blur=blur,
        )
        parts.append(
            (found.correlation, observations, found.pixel, found.warp, found.variance, jacobian)
        )
    return parts


def _flow(image: CameraImage, map_from_camera: Float2, positions: Float2) -> Float2:
    """Of each point's pixel, during the exposure."""
    assert image.exposure_turn is not None
    rays = transform(invert(map_from_camera), positions)
    by_ray = project_all(image.lens, rays)[1]
    flow: Float2 = np.einsum("nij,nj->ni", by_ray, rays @ skew(image.exposure_turn))
    return np.nan_to_num(flow)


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
