"""Noticing that the robot's odometry reports another motion than the camera sees."""

import math

import numpy as np

from p1ac_ros.geometry.poses import motion_between, sizes_of
from p1ac_ros.localization.fusion.measurements import (
    GATE_SIGMAS,
    LATEST,
    Instant,
    visual_scale_error,
    wheel_sigmas,
)
from p1ac_ros.localization.result import Source
from p1ac_ros.localization.settings import OdometrySettings
from p1ac_ros.support.arrays import Float1

# Of the scene distance, and in radians: the noise of what the camera sees. Less gives false alarms.
_NOISE = 0.025


class SlipMonitor:
    """It sums the differences of the last half second or so in which the camera saw its motion.

    So wheels that slipped when the camera went blind stay in doubt.
    """

    def __init__(self) -> None:
        self.is_slipping = False
        self._last: Instant | None = None  # that the camera's next step starts from
        self._offset, self._allowed = np.zeros(6), (0.0, 0.0)

    def watch(self, now: Instant, settings: OdometrySettings) -> None:
        """Each instant in turn, once nothing more is to come for it."""
        last = self._last
        if now.visual_step or now.restarts_vision or now.is_reset:
            self._last = None if now.is_reset else now
        if last is None or last.odom_from_rig is None or now.odom_from_rig is None:
            return
        if now.is_start or now.is_reset or (seen := _seen_motion(last, now)) is None:
            return
        motion, scale_error, scene_distance = seen
        driven = motion_between(last.odom_from_rig, now.odom_from_rig)
        shift, turn = sizes_of(driven)
        of_shift, of_turn = wheel_sigmas(shift, turn, settings)
        kept = math.exp(-now.seconds / LATEST)
        self._offset = kept * self._offset + motion - driven
        self._allowed = (
            kept * self._allowed[0] + GATE_SIGMAS * of_shift + scale_error * shift,
            kept * self._allowed[1] + GATE_SIGMAS * of_turn,
        )
        (shift, turn), (of_shift, of_turn) = sizes_of(self._offset), self._allowed
        self.is_slipping = shift > of_shift + _NOISE * scene_distance or turn > of_turn + _NOISE


def _seen_motion(last: Instant, now: Instant) -> tuple[Float1, float, float] | None:
    """With the error of its scale, and the scene's distance."""
    if now.sighting and last.sighting and now.source == last.source == Source.MAP:
        return (
            motion_between(last.sighting.pose, now.sighting.pose),
            0.0,
            now.sighting.scene_distance,
        )
    # While patches agree with the wheels, visual odometry that does not has followed an object.
    if (step := now.visual_step) and not (now.sighting and now.has_grip):
        return (
            motion_between(np.eye(4), step.last_from_camera),
            visual_scale_error(step, True),
            step.scene_distance,
        )
    return None
