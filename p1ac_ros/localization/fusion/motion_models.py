"""How each source of motion becomes a step, and how far that may be off."""

import math
from dataclasses import dataclass, field

import numpy as np

from p1ac_ros.geometry.poses import perturbed, pose_error
from p1ac_ros.localization.fusion.belief import Step
from p1ac_ros.localization.odometry.visual_odometry import VisualStep
from p1ac_ros.localization.settings import OdometrySettings
from p1ac_ros.support.arrays import Float1, Float2

# For every error below, more is safer, and ends TF sooner under `max_drift`.
_VISUAL_SCALE_ERROR = 0.03  # of a shift, at the least
_VISUAL_FLOW_ERROR = 0.015  # of the image's motion, in which a shift can pass for a turn
_ACCELERATION = np.repeat([1.0, 1.5], 3)  # m/s^2 and rad/s^2, of a camera that nothing measures
# Beyond these the odometry has jumped. Less notices smaller jumps, and mistakes a jolt for one.
_JUMP, _JOLT = np.array([0.15, 0.25]), np.array([10.0, 20.0])  # m and rad; the same per s^2
_SMOOTHING = 0.07  # seconds: more gives a steadier velocity, and a later one
_COASTING = 1.0  # seconds in which an unmeasured velocity fades: more suits cars, and less hands

_STILL = np.eye(4)


def odometry_step(last_from_camera: Float2, settings: OdometrySettings) -> Step:
    shift, turn = pose_error(_STILL, last_from_camera)
    turn_sigma = settings.turn_error * turn + math.radians(settings.heading_error_deg) * shift
    return Step(last_from_camera, settings.distance_error * shift, turn_sigma)


def visual_step(measured: VisualStep) -> Step:
    shift, turn = pose_error(_STILL, measured.last_from_camera)
    turn_sigma = _VISUAL_FLOW_ERROR * (turn + shift / measured.scene_distance / 4)
    shift_sigma = (
        max(_VISUAL_SCALE_ERROR, measured.scale_error) * shift
        + turn_sigma * measured.scene_distance
    )
    return Step(measured.last_from_camera, shift_sigma, turn_sigma)


@dataclass(frozen=True, eq=False)
class Velocity:
    """The camera's linear and angular velocity on its own axes, with the variance of each."""

    twist: Float1 = field(default_factory=lambda: np.zeros(6))
    variance: Float1 = field(default_factory=lambda: _ACCELERATION**2)
    is_measured: bool = False

    def measured(self, motion: Float1, seconds: float) -> "Velocity":
        share = 1 - math.exp(-abs(seconds) / _SMOOTHING) if self.is_measured else 1.0
        change = motion / seconds - self.twist
        # The change stands for the noise and the lag together.
        noise = change**2 + (_ACCELERATION * _SMOOTHING / 4) ** 2
        variance = self.variance + share * (noise - self.variance)
        return Velocity(self.twist + share * change, variance, is_measured=True)

    def coasted(self, seconds: float) -> tuple["Velocity", Step]:
        """The velocity fades and its variance grows. Also the step that is to be expected."""
        left = math.exp(-seconds / _COASTING)
        motion, before = self.twist * _COASTING * (1 - left), np.sqrt(self.variance)
        after = before + _ACCELERATION * seconds + np.abs(self.twist) * (1 - left)
        shift, turn = (seconds * (before + after) / 2).reshape(2, 3).max(axis=1).tolist()
        step = Step(perturbed(_STILL, motion), shift, min(turn, math.pi))
        return Velocity(left * self.twist, after**2), step

    def is_jump(self, motion: Float1, seconds: float) -> bool:
        """Whether no camera could have moved so, after it moved as it did."""
        surprise = np.abs(motion - self.twist * seconds) - 3 * np.sqrt(self.variance) * abs(seconds)
        return bool((surprise.reshape(2, 3).max(axis=1) > _JUMP + _JOLT * seconds**2 / 2).any())
