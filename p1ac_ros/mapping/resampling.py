"""Resampling images for the cameras that their views will have."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import cv2
import numpy as np

from p1ac_ros.geometry.camera import (
    Camera,
    check_image_size,
    depths_of,
    fitted_to,
    focal_px,
    project_points,
    to_bearings,
    without_rare_terms,
)
from p1ac_ros.geometry.facets import Facet, facets_of, front_facet, sampled_rays, side_angle
from p1ac_ros.geometry.poses import rigid
from p1ac_ros.mapping.posed_image import Mounting, PosedImage
from p1ac_ros.maps.contents import VIEW_MODELS
from p1ac_ros.support.arrays import Array, Float2, Single2, Single3
from p1ac_ros.support.errors import blaming
from p1ac_ros.support.images import to_grey

# A view has a fixed number of features. In a larger image they lie in detail that a robot's
# camera does not resolve, and detecting them takes over 200 bytes a pixel.
_MAX_VIEW_PIXELS = 1920 * 1200
_FACET_AREA = 5.0  # in square focal lengths, at about the most
# One view ends at 80 degrees. A little more is not worth five times the views.
_WIDE = math.radians(85)
# No calibration says where a fisheye's black rim starts. It is past nearly all the pixels that are
# not black, and past an angle that keeps a dark scene from being taken for it.
_BLACK, _INSIDE_RIM, _MIN_RIM = 24, 0.998, math.radians(70)
_MIN_DEPTH_COSINE = 0.1  # nearer to a right angle, a depth along z says too little of the distance
_OUTSIDE = -9.0  # the place of a pixel that the source does not have


def views_of(images: Sequence[PosedImage]) -> list[list[PosedImage]]:
    """Of each image: one view, or several pinhole views if its lens is wide.

    Read in order, they read each image once.
    """
    reader = _Reader()
    return [_views(image, reader) for image in images]


def view_camera(camera: Camera) -> Camera:
    """One view along its axis: small enough, and without what a map has no place for."""
    return _only_facet(_source(camera, is_split=camera.model not in VIEW_MODELS)).camera


def resampled(pixels: Array, given: Camera) -> Array:
    """An image of the camera `given`, as `view_camera(given)` would have taken it."""
    source = _source(given, is_split=given.model not in VIEW_MODELS)
    return _warped(_shrunk(pixels, given, source, cv2.INTER_AREA), source, _only_facet(source))


def _views(image: PosedImage, reader: "_Reader") -> list[PosedImage]:
    given = image.camera
    is_wide = given.model == "equidistant" and side_angle(given) > _WIDE
    source = _source(given, is_split := is_wide or given.model not in VIEW_MODELS)
    with blaming(image.name):
        facets = facets_of(source) if is_split else (_only_facet(source),)
    if len(facets) == 1 and np.array_equal(facets[0].lens_from_facet, np.eye(3)):
        return [_view(image, source, facets[0], reader)]
    mounting, views = image.mounting or Mounting(object(), np.eye(4)), []
    for number, facet in enumerate(facets):
        turn = rigid(facet.lens_from_facet, 0)
        views.append(
            replace(
                _view(image, source, facet, reader),
                # The first stands for the image where users name one, as in `map align`.
                name=f"{image.name}#{number}" if number else image.name,
                map_from_camera=image.map_from_camera @ turn,
                mounting=Mounting(mounting.shot, mounting.rig_from_camera @ turn),
            )
        )
    return views


def _view(image: PosedImage, source: Camera, facet: Facet, reader: "_Reader") -> PosedImage:
    if facet.camera == image.camera:
        return image
    read = partial(reader.image, image, source)
    read_depth = image.read_depth and partial(reader.depth, image.read_depth, image, source)

    def read_mask() -> Array:
        mask = np.ones((facet.camera.height, facet.camera.width), np.uint8)
        if image.read_mask:
            body = _shrunk(image.read_mask(), image.camera, source, cv2.INTER_NEAREST_EXACT)
            mask &= _warped(np.minimum(body, 1), source, facet) > 0
        return mask if facet.camera == source else mask & _mask(read(), source, facet)

    return replace(
        image,
        camera=facet.camera,
        read_image=lambda: _warped(read(), source, facet),
        read_depth=read_depth and (lambda: _warped_depth(read_depth(), source, facet)),
        read_mask=read_mask,
    )


class _Reader:
    """Reads and shrinks images, and keeps the last for its other views."""

    def __init__(self) -> None:
        self.image, self.depth = lru_cache(1)(self._image), lru_cache(1)(self._depth)

    @staticmethod
    def _image(image: PosedImage, source: Camera) -> Array:
        pixels = image.read_image()
        with blaming(image.name):
            return _shrunk(pixels, image.camera, source, cv2.INTER_AREA)

    @staticmethod
    def _depth(read: Callable[[], Single2], image: PosedImage, source: Camera) -> Single2:
        depth = read()
        with blaming(image.name):
            # Interpolating would put points into the air between near and far surfaces.
            return _shrunk(depth, image.camera, source, cv2.INTER_NEAREST_EXACT)


def _source(camera: Camera, is_split: bool) -> Camera:
    """Halved until its views are small enough."""
    scale, pixels = 1, float(camera.width * camera.height)
    if is_split:
        pixels = min(_FACET_AREA * focal_px(camera) ** 2, 2 * pixels)
    while pixels > _MAX_VIEW_PIXELS * scale**2:
        scale *= 2
    width, height = (max(round(side / scale), 1) for side in (camera.width, camera.height))
    return fitted_to(camera, width, height)


@lru_cache(16)
def _only_facet(source: Camera) -> Facet:
    if source.model in VIEW_MODELS:
        return Facet(without_rare_terms(source), np.eye(3))
    return front_facet(source)


def _shrunk(pixels: Array, given: Camera, source: Camera, interpolation: int) -> Array:
    check_image_size(given, pixels)
    return cv2.resize(pixels, (source.width, source.height), interpolation=interpolation)


def _warped(pixels: Array, source: Camera, facet: Facet) -> Array:
    if facet.camera == source:
        return pixels
    places = _places(source, facet)
    columns, rows = places[..., 0], places[..., 1]
    if source.model == "equirectangular":  # its left and right sides are neighbours
        pixels, columns = cv2.copyMakeBorder(pixels, 0, 0, 2, 2, cv2.BORDER_WRAP), columns + 2
    warped = cv2.remap(pixels, columns, rows, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    warped[places[..., 0] == _OUTSIDE] = 0
    return warped


def _warped_depth(depth: Single2, source: Camera, facet: Facet) -> Single2:
    if facet.camera == source:
        return depth
    columns, rows, factors = _depth_places(source, facet)
    return np.asarray(np.maximum(depth[rows, columns] * factors, 0))


def _mask(pixels: Array, source: Camera, facet: Facet) -> Array:
    samples, rays = sampled_rays(source)
    lit = rays[to_grey(pixels)[samples[:, 1], samples[:, 0]] > _BLACK, 2]
    places, rim = _places(source, facet), -2.0
    if len(lit) and source.model != "equirectangular":
        rim = min(float(np.quantile(lit, 1 - _INSIDE_RIM)), math.cos(_MIN_RIM))
    return np.asarray((places[..., 0] != _OUTSIDE) & (places[..., 2] > rim), np.uint8)


@lru_cache(24)  # the facets of a few lenses, whose images take turns
def _places(source: Camera, facet: Facet) -> Single3:
    """For each of the facet's pixels: the source's column and row, and the z of its ray there."""
    rays = _rays(facet.camera) @ facet.lens_from_facet.T
    places, size = project_points(source, rays), np.array([source.width, source.height])
    places[~(np.abs(places + 0.5 - size / 2) <= size / 2 + 1e-3).all(axis=1)] = _OUTSIDE
    shape = facet.camera.height, facet.camera.width, 3
    return np.column_stack([places, rays[:, 2]]).reshape(shape).astype(np.float32)


@lru_cache(24)
def _depth_places(source: Camera, facet: Facet) -> tuple[Array, Array, Single2]:
    """The nearest column and row, and what turns the depth there into the facet's, or zero."""
    places = _places(source, facet)[..., :2]
    nearest = np.clip(np.rint(places), 0, (source.width - 1, source.height - 1)).astype(np.int16)
    rays = to_bearings(source, nearest.reshape(-1, 2))[0]
    theirs, own = depths_of(source, rays), rays @ facet.lens_from_facet[:, 2]
    is_known = (np.abs(theirs) > _MIN_DEPTH_COSINE) & (places[..., 0].ravel() != _OUTSIDE)
    factors = np.divide(own, theirs, out=np.zeros(len(rays)), where=is_known)
    return nearest[..., 0], nearest[..., 1], factors.reshape(places.shape[:2]).astype(np.float32)


def _rays(camera: Camera) -> Float2:
    pixels = np.indices((camera.height, camera.width))[::-1].reshape(2, -1).T
    return to_bearings(camera, pixels)[0]
