"""From the caller's images to frames of about the map's resolution."""

import math

import cv2
import numpy as np

from p1ac_ros.features.alignment.patches import SIDE
from p1ac_ros.features.noise import Noise
from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.geometry.camera import Camera, check_image_size, focal_px
from p1ac_ros.geometry.poses import checked_pose
from p1ac_ros.localization.frames import Frame
from p1ac_ros.support.arrays import Array, Byte2
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.images import to_grey
from p1ac_ros.support.timing import timed

_MAX_ZOOM = 1.6  # the camera's focal length over the map's: more keeps detail, and loses patches
_MIN_SIDE_PX = 240  # a long lens is not halved below this, or too few patches would fit
_MARGIN_PX = 6  # patches nearer to the edge would widen the view, but lie half outside it


class Preprocessor:
    """Detail that the map lacks costs time, and leaves a patch too little of the map to hold on
    to. So images are halved until they are no longer much finer than the map's."""

    def __init__(self, camera: Camera, mask: Array | None, map_focal_px: float) -> None:
        self.given = self.camera = camera
        self._mask, self._map_focal_px = _checked_mask(mask, camera).copy(), map_focal_px
        self._halvings = 0
        while (
            focal_px(self.camera) > _MAX_ZOOM * map_focal_px
            and min(self.camera.width, self.camera.height) >= 2 * _MIN_SIDE_PX
        ):
            self.camera, self._halvings = reduced(self.camera, 2), self._halvings + 1
        scale = 2**self._halvings
        self._usable = _usable(self._mask[::scale, ::scale])

    def with_camera(self, camera: Camera) -> "Preprocessor":
        return Preprocessor(camera, self._mask, self._map_focal_px)

    @timed("prepare")
    def frame(self, image: Array, stamp: float, odom_from_camera: Array | None) -> Frame:
        grey = to_grey(image)
        check_image_size(self.given, grey)
        for _ in range(self._halvings):
            grey = cv2.pyrDown(grey)
        if odom_from_camera is not None:
            odom_from_camera = checked_pose("odom_from_camera", odom_from_camera)
        return Frame(
            self.camera, Pyramid.of(grey), self._usable, float(stamp), odom_from_camera, Noise()
        )


def reduced(c: Camera, scale: int) -> Camera:
    """For images that were halved until `scale` pixels became one."""
    width, height = math.ceil(c.width / scale), math.ceil(c.height / scale)
    pinhole = c.fx / scale, c.fy / scale, c.cx / scale, c.cy / scale
    return Camera(width, height, *pinhole, c.distortion, c.model, c.skew / scale)


def reduction_of(given: Camera, own: Camera) -> int:
    """The caller's pixels to one of a frame's."""
    return round(given.width / own.width)


def _checked_mask(mask: Array | None, camera: Camera) -> Byte2:
    if mask is None:
        return np.ones((camera.height, camera.width), np.uint8)
    with blaming("the mask"):
        is_boolean = isinstance(mask, np.ndarray) and mask.dtype == bool
        grey = to_grey(mask.view(np.uint8) if is_boolean else mask)
        check_image_size(camera, grey)
        if not grey.any():
            raise InputError("it is zero everywhere, which hides the whole image")
    return grey


def _usable(mask: Byte2) -> Byte2:
    usable = cv2.erode(np.ascontiguousarray(mask), np.ones((SIDE + 1, SIDE + 1), np.uint8))
    usable[:_MARGIN_PX] = usable[-_MARGIN_PX:] = 0
    usable[:, :_MARGIN_PX] = usable[:, -_MARGIN_PX:] = 0
    return usable
