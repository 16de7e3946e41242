"""Track refinement: making a point's observations agree to a fraction of a pixel.

A detector finds a feature a little differently in each view. So one observation's patch is
aligned to the others, as the tracker will align it to frames.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from p1ac_ros.features.alignment.lucas_kanade import align_patches
from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.geometry.camera import lens_of, to_normalized
from p1ac_ros.geometry.plane_warp import predict_warps
from p1ac_ros.mapping.points import Points
from p1ac_ros.mapping.workers import Workers
from p1ac_ros.maps.contents import View
from p1ac_ros.support.arrays import Float2, Index1, unit_rows

_MIN_CORRELATION = 0.85
_MAX_SHIFT_PX = 2.0
# A task aligns from one block of views to another, so that it decodes each image once.
_BLOCK_PIXELS = 40_000_000
_BLOCK_VIEWS = (8, 64)


@dataclass(frozen=True, eq=False)
class _Patches:
    """Each row is a patch of a source view, to be found near a pixel of a target view."""

    source: Index1
    source_pixel: Float2
    target: Index1
    target_pixel: Float2
    position: Float2
    normal: Float2


def refined_pixels(
    views: Sequence[View], view_of: Index1, pixels: Float2, points: Points, workers: Workers
) -> Float2:
    """The features' pixels, moved to where their point's central patch is found."""
    seen = np.flatnonzero(points.of_feature >= 0)
    point_of = points.of_feature[seen]
    template = seen[_central_observations(views, view_of[seen], point_of, points.positions)]
    moving = seen[template[point_of] != seen]
    largest = max(view.camera.width * view.camera.height for view in views)
    block_of = view_of // np.clip(_BLOCK_PIXELS // largest, *_BLOCK_VIEWS)
    blocks = block_of[template[points.of_feature[moving]]] * len(views) + block_of[moving]
    batches = [moving[rows] for rows in _groups(blocks)]

    def prepare(features: Index1) -> Callable[[], Float2]:
        point = points.of_feature[features]
        patches = _Patches(
            view_of[template[point]],
            pixels[template[point]],
            view_of[features],
            pixels[features],
            points.positions[point],
            points.normals[point],
        )
        needed = {view: views[view] for view in np.union1d(patches.source, patches.target)}
        return functools.partial(_align, needed, patches)

    refined = pixels.copy()
    for features, found in zip(batches, workers.run("Aligning", batches, prepare), strict=True):
        refined[features] = found
    return refined


def _align(views: Mapping[int, View], patches: _Patches) -> Float2:
    source_pyramid = functools.cache(_decoded)
    target_pyramid = functools.lru_cache(1)(_decoded)
    refined = patches.target_pixel.copy()
    for rows in _groups(patches.target * (patches.source.max() + 1) + patches.source):
        source, target = views[patches.source[rows[0]]], views[patches.target[rows[0]]]
        lenses = lens_of(source.camera), lens_of(target.camera)
        poses = source.map_from_camera, target.map_from_camera
        _, warps, _ = predict_warps(*lenses, *poses, patches.position, patches.normal, rows)
        found = align_patches(
            source_pyramid(source),
            patches.source_pixel[rows],
            target_pyramid(target),
            patches.target_pixel[rows],
            warps,
            (0, 0),
            _MIN_CORRELATION,
        )
        shifts = np.linalg.norm(found.pixel - patches.target_pixel[rows], axis=1)
        agrees = (found.correlation > 0) & (shifts < _MAX_SHIFT_PX)
        # A pixel may have moved past the edge of a fisheye, where it has no ray.
        agrees &= np.isfinite(to_normalized(target.camera, found.pixel)[0][:, 0])
        refined[rows[agrees]] = found.pixel[agrees]
    return refined


def _decoded(view: View) -> Pyramid:
    return Pyramid.of(view.image())


def _groups(keys: Index1) -> list[Index1]:
    """The rows that have each key, in the order of the keys."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []


def _central_observations(
    views: Sequence[View], view_of: Index1, point_of: Index1, positions: Float2
) -> Index1:
    """For each point, the observation whose ray is nearest to the mean of them all."""
    centres = np.array([view.map_from_camera[:3, 3] for view in views])
    rays, total = unit_rows(positions[point_of] - centres[view_of]), np.zeros_like(positions)
    np.add.at(total, point_of, rays)
    order = np.lexsort((-np.einsum("ij,ij->i", rays, total[point_of]), point_of))
    return order[np.searchsorted(point_of[order], np.arange(len(positions)))]
