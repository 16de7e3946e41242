"""Looking for a reference's patches where a predicted pose puts them."""

import numpy as np

from p1ac_ros.features.alignment import align_patches
from p1ac_ros.geometry.camera import lens_of, to_normalized
from p1ac_ros.geometry.lens import project
from p1ac_ros.geometry.plane_warp import plane_warp
from p1ac_ros.geometry.small import (
    apply,
    chained,
    compose2,
    inverse2,
    inverse_pose,
    load,
    load_pose,
    moved,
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
    pixel, warp, reference_jacobian = _predict(
        lens_of(reference.camera),
        lens_of(frame.camera),
        reference.map_from_camera,
        predicted_pose,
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
    map_from_reference: Float2,
    map_from_query: Float2,
    position: Float2,
    normal: Float2,
    rows: Index1,
) -> tuple[Float2, Float3, Float3]:
    """Each point's pixel in the query, its tangent plane's warp between the images, and the
    reference lens's Jacobian. The warp is the paper's J between the two lenses' Jacobians."""
    to_reference = inverse_pose(load_pose(map_from_reference))
    query_from_reference = inverse_pose(chained(to_reference, load_pose(map_from_query)))
    pixels = np.empty((len(rows), 2))
    warps, jacobians = np.empty((len(rows), 2, 2)), np.empty((len(rows), 2, 2))
    for k, row in enumerate(rows):
        p, n = moved(to_reference, load(position, row)), apply(to_reference[0], load(normal, row))
        (u, v), affine = plane_warp(query_from_reference, p, n)
        (pixels[k, 0], pixels[k, 1]), query_jacobian = project(query_lens, u, v)
        _, jacobian = project(reference_lens, p[0] / p[2], p[1] / p[2])
        store2(warps, k, compose2(compose2(query_jacobian, affine), inverse2(jacobian)))
        store2(jacobians, k, jacobian)
    return pixels, warps, jacobians
