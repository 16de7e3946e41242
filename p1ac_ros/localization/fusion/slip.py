"""Noticing that the robot's odometry reports another motion than the camera sees."""

import math

import numpy as np

from p1ac_ros.geometry.poses import invert, motion_between, pose_error
from p1ac_ros.localization.fusion.measurements import (
    GATE_SIGMAS,
    LATEST,
    Instant,
    visual_scale_error,
    wheel_sigmas,
)
from p1ac_ros.localization.result import Source
from p1ac_ros.localization.settings import OdometrySettings
from p1ac_ros.support.arrays import Float2

# Of the scene distance, and in radians: the noise of what the camera sees. Less gives false alarms.
_NOISE = 0.025


class SlipMonitor:
    """It sums the differences of the last half second or so."""

    def __init__(self) -> None:
        self.is_slipping = False
        self._last: Instant | None = None  # that the camera's next step starts from
        self._offset, self._allowed, self._scene_distance = np.zeros(6), np.zeros(2), 1.0

    def watch(self, now: Instant, settings: OdometrySettings) -> None:
        """Each instant in turn, once nothing more is to come for it."""
        last = self._last
        if now.visual_step or now.restarts_vision or now.is_reset:
            self._last = None if now.is_reset else now
        if now.odom_from_rig is None and not self.is_slipping:
            return
        kept = math.exp(-now.seconds / LATEST)
        self._offset, self._allowed = kept * self._offset, kept * self._allowed
        if last is not None and last.odom_from_rig is not None and now.odom_from_rig is not None:
            self._compare(last, now, invert(last.odom_from_rig) @ now.odom_from_rig, settings)
        missed = np.linalg.norm(self._offset.reshape(2, 3), axis=1) - self._allowed
        self.is_slipping = bool(missed[0] > _NOISE * self._scene_distance or missed[1] > _NOISE)

    def _compare(
        self, last: Instant, now: Instant, driven: Float2, settings: OdometrySettings
    ) -> None:
        """Patches that merely agree with the prediction show no slip, whatever else moves."""
        if now.is_start or now.is_reset:
            return
        if now.sighting and last.sighting and now.source == last.source == Source.MAP:
            seen, scale_error = invert(last.sighting.pose) @ now.sighting.pose, 0.0
            self._scene_distance = now.sighting.scene_distance
        elif (step := now.visual_step) and not now.sighting:
            seen, scale_error = step.last_from_camera, visual_scale_error(step, True)
            self._scene_distance = step.scene_distance
        else:
            return
        shift, turn = pose_error(np.eye(4), driven)
        of_shift, of_turn = wheel_sigmas(shift, turn, settings)
        self._offset += motion_between(driven, seen)
        self._allowed += (GATE_SIGMAS * of_shift + scale_error * shift, GATE_SIGMAS * of_turn)
