"""Making a point's observations agree to a fraction of a pixel.

A detector finds a feature a little differently in each view. So one observation's patch is
aligned to the others, as the tracker will align it to frames.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from p1ac_ros.features.alignment import align_patches
from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.geometry.camera import lens_of
from p1ac_ros.geometry.plane_warp import predict_warps
from p1ac_ros.maps.contents import View
from p1ac_ros.support.arrays import Float2, Index1, unit_rows
from p1ac_ros.support.progress import Progress

_MIN_CORRELATION = 0.85
_MAX_SHIFT_PX = 2.0
_DECODED_VIEWS = 128


def sharpened_pixels(
    views: Sequence[View],
    view_of: Index1,
    point_of: Index1,
    pixels: Float2,
    positions: Float2,
    normals: Float2,
    progress: Progress,
) -> Float2:
    """The observations' pixels, moved to where their point's central patch is found."""
    template = _central_observations(views, view_of, point_of, positions)[point_of]
    moving = np.flatnonzero(template != np.arange(len(template)))
    pair = view_of[template[moving]] * len(views) + view_of[moving]
    moving, pair = moving[np.argsort(pair)], np.sort(pair)
    starts = np.flatnonzero(np.diff(pair, prepend=-1, append=-1))
    pyramid = functools.lru_cache(_DECODED_VIEWS)(lambda view: Pyramid.of(view.image()))
    sharpened = pixels.copy()
    for start, stop in progress(list(itertools.pairwise(starts)), "Aligning"):
        rows = moving[start:stop]
        source, target = views[view_of[template[rows[0]]]], views[view_of[rows[0]]]
        lenses = lens_of(source.camera), lens_of(target.camera)
        poses = source.map_from_camera, target.map_from_camera
        _, warps, _ = predict_warps(*lenses, *poses, positions, normals, point_of[rows])
        found = align_patches(
            pyramid(source),
            pixels[template[rows]],
            pyramid(target),
            pixels[rows],
            warps,
            (0, 0),
            _MIN_CORRELATION,
        )
        shifts = np.linalg.norm(found.pixel - pixels[rows], axis=1)
        agrees = (found.correlation > 0) & (shifts < _MAX_SHIFT_PX)
        sharpened[rows[agrees]] = found.pixel[agrees]
    return sharpened


def _central_observations(
    views: Sequence[View], view_of: Index1, point_of: Index1, positions: Float2
) -> Index1:
    """For each point, the observation whose ray is nearest to the mean of them all."""
    centres = np.array([view.map_from_camera[:3, 3] for view in views])
    rays, total = unit_rows(positions[point_of] - centres[view_of]), np.zeros_like(positions)
    np.add.at(total, point_of, rays)
    order = np.lexsort((-np.einsum("ij,ij->i", rays, total[point_of]), point_of))
    return order[np.searchsorted(point_of[order], np.arange(len(positions)))]
