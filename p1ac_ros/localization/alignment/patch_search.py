"""Searching an image for other images' patches, where a predicted pose puts them."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from p1ac_ros.features.alignment.lucas_kanade import align_patches
from p1ac_ros.geometry.linalg import product_2x2
from p1ac_ros.geometry.plane_warp import predict_warps
from p1ac_ros.localization.correspondences import NO_CORRESPONDENCES, Correspondences
from p1ac_ros.localization.frames import CameraImage, Reference
from p1ac_ros.localization.oriented_points import OrientedPoints
from p1ac_ros.support.arrays import Float2, Index1

_MAP_VARIANCE_PX2 = 0.2**2  # the map's own error: less lets a few sharp patches decide the pose
_MIN_CORRELATION = 0.8  # less finds patches in blur and noise, and more of them in the wrong place


@dataclass(frozen=True)
class Search:
    """The options of `align_patches`, with levels counted from the image's finest."""

    levels: tuple[int, int]
    is_near: bool = False


class Patches(NamedTuple):
    reference: Reference
    observations: Index1
    pixel: Float2  # in the reference


def search_views(
    points: OrientedPoints, wanted: Index1, image: CameraImage, map_from_camera: Float2, how: Search
) -> Correspondences:
    """Patches from the observations' own views. `wanted` must be ascending."""
    view_of, pixels = points.observation_view[wanted], points.observation_pixel[wanted]
    starts = [0, *(1 + np.flatnonzero(view_of[1:] != view_of[:-1])).tolist(), len(wanted)]
    by_view = (
        Patches(points.reference(int(view_of[start])), wanted[start:stop], pixels[start:stop])
        for start, stop in itertools.pairwise(starts)
        if start < stop
    )
    return search_patches(points, by_view, image, map_from_camera, how)


def search_patches(
    points: OrientedPoints,
    wanted: Iterable[Patches],
    image: CameraImage,
    map_from_camera: Float2,
    how: Search,
) -> Correspondences:
    """The patches that were found, with affines from their references."""
    finest, lens, parts, found = image.noise.finest_level, image.lens, [], None
    for reference, observations, reference_pixel in wanted:
        pixel, warp, jacobian = predict_warps(
            reference.lens,
            lens,
            reference.map_from_camera,
            map_from_camera,
            points.observation_position,
            points.observation_normal,
            observations,
        )
        found = align_patches(
            reference.pyramid,
            reference_pixel,
            image.pyramid,
            pixel,
            warp,
            (how.levels[0] + finest, how.levels[1] + finest),
            _MIN_CORRELATION,
            is_near=how.is_near,
            earlier=found,
        )
        parts.append(
            (found.correlation, observations, found.pixel, found.warp, found.variance, jacobian)
        )
    if not parts:
        return NO_CORRESPONDENCES
    correlation, *columns = map(np.concatenate, zip(*parts, strict=True))
    rows = np.flatnonzero(correlation)
    observations, pixel, warp, variance, jacobian = (each.take(rows, axis=0) for each in columns)
    weight = 1 / (_MAP_VARIANCE_PX2 + variance)
    return Correspondences.at(image, observations, pixel, product_2x2(warp, jacobian), weight)
