"""Looking for references' patches where a predicted pose puts them."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from p1ac_ros.features.alignment.lucas_kanade import align_patches
from p1ac_ros.geometry.camera import lens_of, to_normalized
from p1ac_ros.geometry.plane_warp import predict_warps
from p1ac_ros.localization.frames import Frame, Reference
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.sightings import NO_SIGHTINGS, Sightings, product_2x2
from p1ac_ros.support.arrays import Array, Float1, Float2, Float3, Index1, Mask1

_MAP_VARIANCE_PX2 = 0.2**2  # what even a perfect alignment is off by


@dataclass(frozen=True)
class Search:
    """The options of `align_patches`, with levels counted from the frame's finest."""

    levels: tuple[int, int]
    is_near: bool = False
    min_correlation: float = 0.8


class Patches(NamedTuple):
    reference: Reference
    observations: Index1
    pixel: Float2  # in the reference


def find_patches(
    index: MapIndex, frame: Frame, pose: Float2, wanted: Index1, how: Search
) -> Sightings:
    """`wanted` must be ascending, so that each view's observations lie together."""
    view_of, pixels = index.map.observations.view[wanted], index.observation_pixel[wanted]
    starts = [0, *(1 + np.flatnonzero(view_of[1:] != view_of[:-1])).tolist(), len(wanted)]
    by_view = (
        Patches(index.decoded(int(view_of[start]))[0], wanted[start:stop], pixels[start:stop])
        for start, stop in itertools.pairwise(starts)
        if start < stop
    )
    return search_patches(index, by_view, frame, pose, how)


def among(ascending: Index1, some: Index1) -> Mask1:
    """Which of the observations that were sought are among `some`."""
    mask = np.zeros(len(ascending), bool)
    mask[np.searchsorted(ascending, some)] = True
    return mask


def search_patches(
    index: MapIndex, wanted: Iterable[Patches], frame: Frame, predicted_pose: Float2, how: Search
) -> Sightings:
    """The observations whose patches hold, with affines from their references."""
    columns = zip(
        *(_align(index, each, frame, predicted_pose, how) for each in wanted), strict=True
    )
    joined = list(map(np.concatenate, columns))
    if not joined:
        return NO_SIGHTINGS
    held = np.flatnonzero(joined[0])
    return sightings_of(frame, *(column.take(held, axis=0) for column in joined[1:]))


def sightings_of(
    frame: Frame,
    observation: Index1,
    pixel: Float2,
    warp: Float3,
    variance: Float1,
    reference_jacobian: Float3,
) -> Sightings:
    """From aligned patches. The Jacobian takes normalized points to the reference's pixels."""
    y, jacobian = to_normalized(frame.camera, pixel)
    affine = product_2x2(product_2x2(jacobian, warp), reference_jacobian)
    weight = 1 / (_MAP_VARIANCE_PX2 + variance)
    return Sightings(observation, pixel, y, affine, np.zeros(len(y), bool), weight)


def _align(
    index: MapIndex, patches: Patches, frame: Frame, predicted_pose: Float2, how: Search
) -> tuple[Array, ...]:
    reference, observations, reference_pixel = patches
    pixel, warp, reference_jacobian = predict_warps(
        lens_of(reference.camera),
        lens_of(frame.camera),
        reference.map_from_camera,
        predicted_pose,
        index.observation_position,
        index.observation_normal,
        observations,
    )
    finest = frame.noise.finest_level
    found = align_patches(
        reference.pyramid,
        reference_pixel,
        frame.pyramid,
        pixel,
        warp,
        (how.levels[0] + finest, how.levels[1] + finest),
        how.min_correlation,
        is_near=how.is_near,
    )
    return (
        found.correlation,
        observations,
        found.pixel,
        found.warp,
        found.variance,
        reference_jacobian,
    )
