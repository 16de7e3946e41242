"""How each source of motion becomes a step, and how far that may be off."""

import math
from dataclasses import dataclass, field

import numpy as np

from p1ac_ros.geometry.poses import perturbed, pose_error, rigid
from p1ac_ros.localization.frames import Attitude
from p1ac_ros.localization.fusion.belief import Step
from p1ac_ros.localization.odometry.visual_odometry import VisualStep
from p1ac_ros.localization.settings import OdometrySettings
from p1ac_ros.support.arrays import Float1, Float2
from p1ac_ros.support.jit import kernel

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


def gyroscope_step(coasted: Step, turn: Float2, attitude: Attitude, seconds: float) -> Step:
    """The measured turn, and the guessed shift."""
    turn_sigma = attitude.turn_error * pose_error(_STILL, turn)[1] + attitude.bias_error * seconds
    return Step(
        rigid(turn[:3, :3], coasted.last_from_camera[:3, 3]), coasted.shift_sigma, turn_sigma
    )


def visual_step(measured: VisualStep) -> Step:
    shift, turn = pose_error(_STILL, measured.last_from_camera)
    turn_sigma = _VISUAL_FLOW_ERROR * (turn + shift / measured.scene_distance / 4)
    # The error is a share of the true shift, and the measured one may be short by just that share.
    scale_error = measured.scale_error / max(1 - measured.scale_error, 0.5)
    shift_sigma = (
        max(_VISUAL_SCALE_ERROR, scale_error) * shift + turn_sigma * measured.scene_distance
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
        return Velocity(*_measured(self.twist, self.variance, motion, seconds, share), True)

    def coasted(self, seconds: float) -> tuple["Velocity", Step]:
        """The velocity fades and its variance grows. Also the step that is to be expected."""
        twist, variance, motion, shift, turn = _coasted(self.twist, self.variance, seconds)
        return Velocity(twist, variance), Step(perturbed(_STILL, motion), shift, turn)

    def turned(self, attitude: Attitude, seconds: float) -> "Velocity":
        """A car's velocity turns with it and a hand's does not, so a turn makes it less certain."""
        rate = float(np.linalg.norm(attitude.angular_velocity))
        linear = np.sqrt(self.variance[:3]) + np.linalg.norm(self.twist[:3]) * rate * seconds / 2
        angular = np.full(3, attitude.turn_error * rate + attitude.bias_error)
        twist = np.concatenate([self.twist[:3], attitude.angular_velocity])
        return Velocity(twist, np.concatenate([linear, angular]) ** 2)

    def is_jump(self, motion: Float1, seconds: float) -> bool:
        """Whether no camera could have moved so, after it moved as it did."""
        surprise = np.abs(motion - self.twist * seconds) - 3 * np.sqrt(self.variance) * abs(seconds)
        return bool((surprise.reshape(2, 3).max(axis=1) > _JUMP + _JOLT * seconds**2 / 2).any())


@kernel
def _measured(
    twist: Float1, variance: Float1, motion: Float1, seconds: float, share: float
) -> tuple[Float1, Float1]:
    twist, variance = twist.copy(), variance.copy()
    for k in range(6):
        change = motion[k] / seconds - twist[k]
        # The change stands for the noise and the lag together.
        noise = change**2 + (_ACCELERATION[k] * _SMOOTHING / 4) ** 2
        twist[k] += share * change
        variance[k] += share * (noise - variance[k])
    return twist, variance


@kernel
def _coasted(
    twist: Float1, variance: Float1, seconds: float
) -> tuple[Float1, Float1, Float1, float, float]:
    """The twist and its variance afterwards, the motion, and the sigmas of its shift and turn."""
    left, sigmas = math.exp(-seconds / _COASTING), np.zeros(2)
    twist, variance, motion = twist.copy(), variance.copy(), np.empty(6)
    for k in range(6):
        before = math.sqrt(variance[k])
        after = before + _ACCELERATION[k] * seconds + abs(twist[k]) * (1 - left)
        sigmas[k // 3] = max(sigmas[k // 3], seconds * (before + after) / 2)
        motion[k] = twist[k] * _COASTING * (1 - left)
        twist[k], variance[k] = left * twist[k], after**2
    return twist, variance, motion, sigmas[0], min(sigmas[1], math.pi)
