"""Looking for a reference's patches where a predicted pose puts them."""

import numpy as np

from p1ac_ros.features.alignment import align_patches
from p1ac_ros.geometry.camera import lens_of, to_normalized
from p1ac_ros.geometry.lens import project
from p1ac_ros.geometry.poses import invert
from p1ac_ros.geometry.small import (
    apply,
    combine,
    compose2,
    dot,
    inverse2,
    load,
    load_pose,
    plus,
    store2,
)
from p1ac_ros.localization.frames import Frame, Reference
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.sightings import Sightings
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1
from p1ac_ros.support.jit import kernel

_MIN_CORRELATION = 0.8
_MAP_VARIANCE_PX2 = 0.2**2  # what even a perfect alignment is off by


def search_patches(
    index: MapIndex,
    observations: Index1,
    reference: Reference,
    reference_pixel: Float2,
    frame: Frame,
    predicted_pose: Float2,
    levels: tuple[int, int],
) -> Sightings:
    """The observations whose patches hold, with affines from `reference`."""
    reference_from_map = invert(reference.map_from_camera)
    pixel, warp, reference_jacobian = _predict(
        lens_of(reference.camera),
        lens_of(frame.camera),
        reference_from_map,
        invert(reference_from_map @ predicted_pose),
        index.observation_position,
        index.observation_normal,
        observations,
    )
    found = align_patches(
        reference.pyramid, reference_pixel, frame.pyramid, pixel, warp, levels, _MIN_CORRELATION
    )
    y, jacobian = to_normalized(frame.camera, found.pixel)
    return Sightings(
        observation=observations,
        pixel=found.pixel,
        y=y,
        affine=jacobian @ found.warp @ reference_jacobian,
        from_previous=np.zeros(len(y), bool),
        weight=1 / (_MAP_VARIANCE_PX2 + found.variance),
    )[np.flatnonzero(found.correlation)]


@kernel
def _predict(
    reference_lens: Float1,
    query_lens: Float1,
    reference_from_map: Float2,
    query_from_reference: Float2,
    position: Float2,
    normal: Float2,
    rows: Index1,
) -> tuple[Float2, Float3, Float3]:
    """Each point's pixel in the query, its tangent plane's warp between the images, and the
    reference lens's Jacobian. The warp is the paper's J between the two lenses' Jacobians."""
    to_reference, (rotation, translation) = (
        load_pose(reference_from_map),
        load_pose(query_from_reference),
    )
    pixels = np.empty((len(rows), 2))
    warps, jacobians = np.empty((len(rows), 2, 2)), np.empty((len(rows), 2, 2))
    for k, row in enumerate(rows):
        p = plus(apply(to_reference[0], load(position, row)), to_reference[1])
        n = apply(to_reference[0], load(normal, row))
        q = plus(apply(rotation, p), translation)
        depth = q[2] if q[2] > 0 else np.nan
        u, v, s = q[0] / depth, q[1] / depth, p[2] / depth
        a = apply(rotation, combine(s, (1.0, 0.0, 0.0), -s * n[0] / dot(n, p), p))
        b = apply(rotation, combine(s, (0.0, 1.0, 0.0), -s * n[1] / dot(n, p), p))
        affine = (a[0] - u * a[2], b[0] - u * b[2], a[1] - v * a[2], b[1] - v * b[2])
        (pixels[k, 0], pixels[k, 1]), query_jacobian = project(query_lens, u, v)
        _, jacobian = project(reference_lens, p[0] / p[2], p[1] / p[2])
        store2(warps, k, compose2(compose2(query_jacobian, affine), inverse2(jacobian)))
        store2(jacobians, k, jacobian)
    return pixels, warps, jacobians
