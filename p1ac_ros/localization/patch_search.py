"""Looking for a reference's patches where a predicted pose puts them."""

import numpy as np

from p1ac_ros.features.alignment import align_patches
from p1ac_ros.geometry.camera import lens_of, to_normalized
from p1ac_ros.geometry.plane_warp import predict_warps
from p1ac_ros.localization.frames import Frame, Reference
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.sightings import Sightings
from p1ac_ros.support.arrays import Float2, Index1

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
    pixel, warp, reference_jacobian = predict_warps(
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
