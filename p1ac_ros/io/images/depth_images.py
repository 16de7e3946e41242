"""Depth for the pixels of a recording's images."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from p1ac_ros.geometry.camera import (
    Camera,
    depths_of,
    fitted_to,
    focal_px,
    project_points,
    to_bearings,
)
from p1ac_ros.geometry.poses import transform
from p1ac_ros.io.recording import Footage, RecordedFrame, read_frames
from p1ac_ros.support.arrays import Float2, Single2
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.images import AS_STORED, read_image

DEPTH_UNITS_PER_METRE = 5000

_MAX_DELAY = 0.02
_MIN_COSINE = 0.1  # nearer to a right angle, a depth along z says too little of the distance

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Depths:
    """Depth images in metres, as a source has them."""

    origin: str
    footage: Footage

    def nearest(self, frames: list[RecordedFrame]) -> list[RecordedFrame | None]:
        """The depth image that was taken with each of `frames`."""
        stamps = np.array([depth.stamp for depth in self.footage.frames])
        closest = (self.footage.frames[np.abs(stamps - frame.stamp).argmin()] for frame in frames)
        matched = [
            depth if abs(depth.stamp - frame.stamp) <= _MAX_DELAY else None
            for depth, frame in zip(closest, frames, strict=True)
        ]
        if missing := matched.count(None):
            message = "%s: %d images have no depth at their stamp; triangulating"
            _log.warning(message, self.origin, missing)
        return matched


def listed_depths(folder: Path, camera: Camera) -> Depths | None:
    """Those that depth.txt lists, if there is one."""

    def read(frame: RecordedFrame) -> Single2:
        depth = read_image(frame.path, AS_STORED)
        with blaming(frame.path):
            if depth.dtype != np.uint16 or depth.ndim != 2:
                raise InputError("a depth image must have one 16-bit channel")
            return resized(depth.astype(np.float32) / DEPTH_UNITS_PER_METRE, camera)

    index = folder / "depth.txt"
    return Depths(str(index), Footage(folder, read_frames(index), read)) if index.exists() else None


def resized(depth: Single2, camera: Camera) -> Single2:
    """Depth that is registered to the camera's images, but may have another resolution."""
    fitted_to(camera, depth.shape[1], depth.shape[0])  # refuses another shape
    # Interpolating would put points into the air between near and far surfaces.
    return cv2.resize(depth, (camera.width, camera.height), interpolation=cv2.INTER_NEAREST_EXACT)


def registration(
    sensor: Camera, camera: Camera, camera_from_sensor: Float2
) -> Callable[[Single2], Single2]:
    """What turns the depth images of another `sensor` into the camera's."""
    pixels = np.indices((sensor.height, sensor.width))[::-1].reshape(2, -1).T
    rays = to_bearings(sensor, pixels)[0]
    cosines = depths_of(sensor, rays)
    rays /= np.where(cosines > _MIN_COSINE, cosines, np.nan)[:, None]
    spacing_px = int(min(np.ceil(focal_px(camera) / focal_px(sensor)), 15))
    footprint = np.ones((spacing_px // 2 * 2 + 1,) * 2, np.uint8)

    def register(depth: Single2) -> Single2:
        z = resized(depth, sensor).ravel()
        points = transform(camera_from_sensor, rays[z > 0] * z[z > 0, None])
        landed = np.rint(project_points(camera, points))
        is_seen = ((landed >= 0) & (landed < (camera.width, camera.height))).all(axis=1)
        is_seen &= (depths := depths_of(camera, points)) > 0
        columns, rows = landed[is_seen].astype(np.int64).T
        nearest = np.full((camera.height, camera.width), np.inf, np.float32)
        np.minimum.at(nearest, (rows, columns), depths[is_seen].astype(np.float32))
        # A coarser sensor leaves holes between its pixels.
        filled = np.where(np.isinf(nearest), cv2.erode(nearest, footprint), nearest)
        return np.where(filled < np.finfo(np.float32).max, filled, 0).astype(np.float32)

    return register
