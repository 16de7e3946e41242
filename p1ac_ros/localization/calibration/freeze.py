"""Noticing a frozen camera, whose driver repeats one picture with new stamps."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.poses import pose_error
from p1ac_ros.localization.frames import CameraImage, Frame
from p1ac_ros.support.arrays import Byte2, Float2

FROZEN = "the camera repeats one picture while the robot moves; has its driver stalled?"

# Metres and radians under one picture. Less takes a resting robot's drift for motion, if its
# camera is simulated and has no noise.
_FROZEN_SHIFT, _FROZEN_TURN = 0.02, math.radians(1)
_SILENT_FRAMES = 32  # of a rig's other cameras, after which one is silent rather than frozen


@dataclass(eq=False)
class _Picture:
    grey: Byte2
    middle_row: bytes  # tells nearly all images apart, at a fraction of the cost
    stamp: float  # at which it first came
    odom_from_rig: Float2 | None = None  # then, or soon after
    has_moved: bool = False
    missed: int = 0  # frames in a row without this camera
    is_frozen: bool = False


class FreezeMonitor:
    """A sensor's noise tells a camera at rest from a frozen one: no two of its images are equal."""

    def __init__(self) -> None:
        self._pictures: dict[int, _Picture] = {}

    @property
    def is_frozen(self) -> bool:
        return any(
            each.is_frozen and each.missed < _SILENT_FRAMES for each in self._pictures.values()
        )

    def add_odometry(self, stamp: float, odom_from_rig: Float2) -> None:
        for picture in self._pictures.values():
            if picture.odom_from_rig is not None:
                shift, turn = pose_error(picture.odom_from_rig, odom_from_rig)
                picture.has_moved |= shift > _FROZEN_SHIFT or turn > _FROZEN_TURN
            elif stamp >= picture.stamp:
                picture.odom_from_rig = odom_from_rig

    def admit(self, frame: Frame, could_rest: Callable[[], bool]) -> Frame:
        """Without its frozen images. `could_rest` says if the camera can have stopped dead."""
        for number, picture in self._pictures.items():
            picture.missed = 0 if frame.image_of(number) else picture.missed + 1
        live = [image for image in frame.images if self._is_live(image, frame, could_rest)]
        return frame if len(live) == len(frame.images) else frame.with_images(live)

    def _is_live(self, image: CameraImage, frame: Frame, could_rest: Callable[[], bool]) -> bool:
        grey, last = image.pyramid.image, self._pictures.get(image.number)
        row = grey[len(grey) // 2].tobytes()
        if last is None or last.middle_row != row or not np.array_equal(last.grey, grey):
            self._pictures[image.number] = _Picture(grey, row, frame.stamp, frame.odom_from_rig)
            return True
        # A covered lens may well give one black picture, and a message may come twice.
        if not last.is_frozen and frame.stamp != last.stamp and grey.min() < grey.max():
            last.is_frozen = last.has_moved or not could_rest()
        return not last.is_frozen
