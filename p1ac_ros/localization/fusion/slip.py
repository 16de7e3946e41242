"""Noticing that the robot's odometry reports another motion than the camera sees."""

import math

import numpy as np

from p1ac_ros.localization.fusion.belief import Step
from p1ac_ros.support.arrays import Float1

_MEMORY = 0.5  # seconds: more notices a slower slip, and forgives it later
# Of the scene distance, and in radians: the noise of what the camera sees. Less gives false alarms.
_NOISE = 0.025


class SlipDetector:
    def __init__(self) -> None:
        self.is_slipping = False
        self._offset, self._sigma = np.zeros(6), np.zeros(2)

    def compare(
        self,
        offset: Float1,
        odometry: Step,
        scene_distance: float,
        seconds: float,
        leeway: float = 0.0,
    ) -> None:
        """`offset` leads from where the odometry put the camera to where the camera saw itself.

        `leeway` is how far the camera's own step may be off for want of a scale.
        """
        kept = math.exp(-seconds / _MEMORY)
        self._offset = kept * self._offset + offset
        self._sigma = kept * self._sigma + (odometry.shift_sigma + leeway, odometry.turn_sigma)
        allowed = 5 * self._sigma + (_NOISE * scene_distance, _NOISE)
        self.is_slipping = bool(
            (np.linalg.norm(self._offset.reshape(2, 3), axis=1) > allowed).any()
        )
