"""A view's image below the horizon, on a level cylinder: there, what stands upright is a column."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from p1ac_ros.geometry.camera import focal_px, project_points, to_bearings
from p1ac_ros.maps.contents import View
from p1ac_ros.support.arrays import Float1, Single2

#: Radians of azimuth, and slope, from one sample to the next. Finer sees farther, more slowly.
STEP = 1 / 230

_MAX_TURN, _SLOPES = math.radians(80), (8 * STEP, 1.2)
_DARK = 20.0  # grey levels: keeps noise from passing for contrast


class Cylinder(NamedTuple):
    #: Local contrast in percent, by azimuth and by slope downwards; NaN outside the image.
    samples: Single2
    #: x and y, the height above the floor, and the azimuth of the middle.
    place: Float1

    @property
    def azimuths(self) -> Float1:
        count = len(self.samples)
        return np.asarray(self.place[3] + STEP * (np.arange(count) - count // 2))


def cylinder_of(view: View, floor: float) -> Cylinder:
    camera, pose = view.camera, view.map_from_camera
    last, middle = np.array([camera.width, camera.height]) - 1, math.atan2(pose[1, 2], pose[0, 2])
    outline = to_bearings(camera, np.indices((3, 3)).reshape(2, -1).T * last / 2)[0]
    x, y, z = pose[:3, :3] @ outline.T
    turn = np.nanmax(np.abs(np.angle((x + 1j * y) * np.exp(-1j * middle))))
    half, steepest = int(min(turn, _MAX_TURN) / STEP), np.nanmax(-z / np.hypot(x, y))
    azimuths, slopes = np.meshgrid(
        middle + STEP * np.arange(-half, half + 1),
        np.arange(0, np.clip(steepest, *_SLOPES), STEP),
        indexing="ij",
    )
    rays = np.stack([np.cos(azimuths), np.sin(azimuths), -slopes], axis=2).reshape(-1, 3)
    pixels = project_points(camera, rays @ pose[:3, :3]).reshape(*slopes.shape, 2)
    columns, rows = np.nan_to_num(pixels, nan=-1).astype(np.float32).transpose(2, 0, 1)
    contrast = _contrast(view, max(focal_px(camera) * STEP, 1))
    samples = cv2.remap(contrast, columns, rows, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
    samples[(columns < 0) | (rows < 0) | (columns > last[0]) | (rows > last[1])] = np.nan
    return Cylinder(samples, np.array([*pose[:2, 3], pose[2, 3] - floor, middle]))


def _contrast(view: View, sample_px: float) -> Single2:
    """A band of the logarithm, which another exposure leaves as it is."""
    grey = cv2.GaussianBlur(view.image().astype(np.float32), (0, 0), sample_px / 2)
    grey = 100 * np.log(grey + _DARK)
    small = cv2.resize(grey, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)
    around = cv2.resize(cv2.GaussianBlur(small, (0, 0), 2 * sample_px), grey.shape[::-1])
    return np.asarray(grey - around, np.float32)
