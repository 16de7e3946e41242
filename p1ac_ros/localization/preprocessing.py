"""From the caller's images to frames of about the map's resolution."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from p1ac_ros.features.alignment.patches import SIDE
from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.geometry.camera import Camera, check_image_size, focal_px, to_bearings
from p1ac_ros.geometry.rig import Rig
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import CameraImage, Frame, RigLayout
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.result import InlierFeatures
from p1ac_ros.support.arrays import Array, Byte2, Float2
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.images import to_grey
from p1ac_ros.support.timing import timed

_MAX_ZOOM = 1.6  # the camera's focal length over the map's: more keeps detail, and loses patches
_MIN_SIDE_PX = 240  # a long lens is not halved below this, or too few patches would fit
_MARGIN_PX = 6  # patches nearer to the edge would widen the view, but lie half outside it
_ORDINARY_SOLID_ANGLE = 3.0  # about 120 degrees across: less gives a wide lens more patches
_GRID = 32  # a side of the pixels that the solid angle is measured at


class Preprocessor:
    def __init__(self, rig: Rig, masks: Sequence[Array | None], map_focal_px: float) -> None:
        self.given, self._map_focal_px = rig, map_focal_px
        self._masks, self._reducers = [], []
        for name, camera, mask in zip(rig.names, rig.cameras, masks, strict=True):
            with blaming("the mask" if len(masks) == 1 else f"the mask of {name}"):
                self._masks.append(_checked_mask(mask, camera).copy())
            self._reducers.append(_Reducer(camera, self._masks[-1], map_focal_px))
        cameras = [reducer.camera for reducer in self._reducers]
        lefts = np.cumsum([0.0, *(camera.width for camera in cameras[:-1])])
        self.layout = RigLayout(
            np.array(rig.rig_from_cameras),
            np.column_stack([lefts, np.zeros(len(lefts))]),
            float(np.mean([focal_px(camera) for camera in cameras])),
        )

    def with_cameras(self, cameras: Sequence[Camera]) -> "Preprocessor":
        rig = Rig(cameras, self.given.rig_from_cameras, self.given.names)
        return Preprocessor(rig, self._masks, self._map_focal_px)

    @timed("prepare")
    def frame(
        self, images: Sequence[Array | None], stamp: float, odom_from_rig: Float2 | None
    ) -> Frame:
        present = (self._image(k, image) for k, image in enumerate(images) if image is not None)
        return Frame(self.layout, tuple(present), float(stamp), odom_from_rig)

    def features_of(self, fix: Fix, index: MapIndex) -> InlierFeatures:
        """Its inliers, in the caller's pixels."""
        seen, scales = fix.inliers, [2**each.halvings for each in self._reducers]
        pixel = (
            seen.pixel if max(scales) == 1 else np.take(scales, seen.camera)[:, None] * seen.pixel
        )
        return InlierFeatures(pixel, seen.affine, index.positions(seen.observation), seen.camera)

    def _image(self, number: int, image: Array) -> CameraImage:
        own, mounting = self._reducers[number], self.layout.rig_from_cameras[number]
        try:
            pyramid = own.pyramid(image)
        except InputError as error:
            if len(self._reducers) == 1:
                raise
            raise InputError(f"{self.given.names[number]}: {error}") from None
        return CameraImage(number, own.camera, mounting, pyramid, own.usable, own.breadth)


class _Reducer:
    """Detail that the map lacks costs time, and leaves a patch too little of the map to hold on
    to. So images are halved until they are no longer much finer than the map's."""

    def __init__(self, camera: Camera, mask: Byte2, map_focal_px: float) -> None:
        self._given = self.camera = camera
        self.halvings = 0
        while (
            focal_px(self.camera) > _MAX_ZOOM * map_focal_px
            and min(self.camera.width, self.camera.height) >= 2 * _MIN_SIDE_PX
        ):
            self.camera, self.halvings = reduced(self.camera, 2), self.halvings + 1
        scale = 2**self.halvings
        self.usable = _usable(mask[::scale, ::scale])
        self.breadth = max(_solid_angle(camera, mask) / _ORDINARY_SOLID_ANGLE, 1.0)

    def pyramid(self, image: Array) -> Pyramid:
        grey = to_grey(image)
        check_image_size(self._given, grey)
        for _ in range(self.halvings):
            grey = cv2.pyrDown(grey)
        return Pyramid.of(grey)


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


def _solid_angle(camera: Camera, mask: Byte2) -> float:
    cells = (np.indices((_GRID, _GRID)).reshape(2, -1).T + 0.5) / _GRID
    pixels = (cells * (camera.width, camera.height)).astype(int)
    a, b, c, d = (
        to_bearings(camera, pixels[mask[pixels[:, 1], pixels[:, 0]] > 0])[1].reshape(-1, 4).T
    )
    # Near a fold, one pixel stands for a huge angle.
    areas = np.maximum(np.abs(a * d - b * c), (focal_px(camera) / 2) ** 2)
    return min(float(np.nansum(1 / areas)) * mask.size / _GRID**2, 4 * math.pi)
