"""Resampling images for the camera that their views will have."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import cv2
import numpy as np

from p1ac_ros.geometry.camera import (
    Camera,
    check_image_size,
    fitted_to,
    to_normalized,
    to_pixels,
    without_rare_terms,
)
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.support.arrays import Array, Single3
from p1ac_ros.support.errors import blaming

# A view has a fixed number of features. In a larger image they lie in detail that a robot's
# camera does not resolve, and detecting them takes over 200 bytes a pixel.
_MAX_VIEW_PIXELS = 1920 * 1200


def view_camera(camera: Camera) -> Camera:
    """Halved until it is small enough, and without the terms that a map has no place for."""
    scale = 1
    while camera.width * camera.height > _MAX_VIEW_PIXELS * scale**2:
        scale *= 2
    width, height = (max(round(side / scale), 1) for side in (camera.width, camera.height))
    return without_rare_terms(fitted_to(camera, width, height))


def for_view(image: PosedImage) -> PosedImage:
    given, camera = image.camera, view_camera(image.camera)
    if camera == given:
        return image

    def reading(read: Callable[[], Array], is_depth: bool) -> Callable[[], Array]:
        def read_resampled() -> Array:
            pixels = read()
            with blaming(image.name):
                return resampled(pixels, given, is_depth)

        return read_resampled

    read_depth = None if image.read_depth is None else reading(image.read_depth, True)
    return replace(
        image, camera=camera, read_image=reading(image.read_image, False), read_depth=read_depth
    )


def resampled(pixels: Array, given: Camera, is_depth: bool = False) -> Array:
    """An image of the camera `given`, as `view_camera(given)` would have taken it."""
    check_image_size(given, pixels)
    camera = view_camera(given)
    # Interpolating depth would put points into the air between near and far surfaces.
    shrinking = cv2.INTER_NEAREST_EXACT if is_depth else cv2.INTER_AREA
    pixels = cv2.resize(pixels, (camera.width, camera.height), interpolation=shrinking)
    if (shrunk := fitted_to(given, camera.width, camera.height)) == camera:
        return pixels
    warping = cv2.INTER_NEAREST if is_depth else cv2.INTER_CUBIC
    places = _places(shrunk, camera)
    return cv2.remap(pixels, places[..., 0], places[..., 1], warping)


@lru_cache(2)
def _places(source: Camera, target: Camera) -> Single3:
    pixels = np.indices((target.height, target.width))[::-1].reshape(2, -1).T
    places = to_pixels(source, to_normalized(target, pixels)[0])[0]
    places = np.where(np.isfinite(places), places, pixels)  # no ray: as at a fisheye's rim
    return places.reshape(target.height, target.width, 2).astype(np.float32)
