"""An IMU and a rolling shutter on a path, and two paths through the building's first room."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from p1ac_ros.geometry.poses import motion_between
from p1ac_ros.simulation.errand import planar_pose
from p1ac_ros.simulation.walks import looking
from p1ac_ros.support.arrays import Float1, Float2, Float4

#: From seconds to a pose in a map whose z points up.
Path = Callable[[float], Float2]

_IMU_RATE = 200.0
_GYRO_BIAS, _GYRO_NOISE = np.array([0.01, -0.02, 0.015]), 0.003  # rad/s
_FORCE_BIAS, _FORCE_NOISE = np.array([0.05, 0.1, -0.08]), 0.03  # m/s^2
_UP = np.array([0, 0, 9.81])
_STEP = 1e-3  # seconds, of the finite differences
_BANDS, _INSTANTS = 240, 8  # of rows that are read at once, and of an exposure

_RAMP, _HOLD, _REST = 0.15, 0.3, 0.3  # the seconds of a whip pan


def imu_samples(
    path: Path, rng: np.random.Generator, start: float = 0.0
) -> Iterator[tuple[float, Float1, Float1]]:
    """Stamp, angular velocity and linear acceleration of a cheap IMU on the path's axes."""
    for number in itertools.count():
        stamp = start + number / _IMU_RATE
        before, now, after = (path(stamp + k * _STEP) for k in (-1, 0, 1))
        rate = motion_between(before, after)[3:] / (2 * _STEP)
        force = ((before + after - 2 * now)[:3, 3] / _STEP**2 + _UP) @ now[:3, :3]
        yield (
            stamp,
            rng.normal(rate + _GYRO_BIAS, _GYRO_NOISE),
            rng.normal(force + _FORCE_BIAS, _FORCE_NOISE),
        )


def exposed(path: Path, stamp: float, exposure: float, readout: float) -> Float4:
    """The pose of each band of rows at several instants. `stamp` is the middle of both."""
    step = readout / _BANDS
    extra = round(exposure / step)
    times = stamp + step * (np.arange(_BANDS + extra) - (_BANDS + extra - 1) / 2)
    poses = np.array([path(time) for time in times])
    starts = ((np.arange(_INSTANTS) + 0.5) / _INSTANTS * extra).round().astype(int)
    return np.array([poses[start : start + _BANDS] for start in starts])


def patrol(seconds: float) -> Float2:
    """A wheeled base that drives a figure of eight at about 0.6 m/s."""
    s = 0.6 * seconds
    heading = math.atan2(1.2 * math.cos(2 * s), 1.1 * math.cos(s))
    return planar_pose(2.3 + 1.1 * math.sin(s), 2.1 + 0.6 * math.sin(2 * s), heading)


def whip_pans(seconds: float, degrees_a_second: float = 300.0) -> Float2:
    """A handheld camera that rests, and then pans twice to the left and once back, and so on."""
    pans, into = divmod(seconds, _REST + 2 * _RAMP + _HOLD)
    into -= _REST

    def ramped(time: float) -> float:
        """The integral of a rate that rises smoothly from 0 to 1."""
        rising = min(max(time, 0.0), _RAMP)
        smooth = (rising - _RAMP / math.pi * math.sin(math.pi * rising / _RAMP)) / 2
        return smooth + max(time - _RAMP, 0)

    done = (pans // 3 + pans % 3) * (_RAMP + _HOLD)
    turning = (ramped(into) - ramped(into - _RAMP - _HOLD)) * (-1 if pans % 3 == 2 else 1)
    place = 2.3 + 0.3 * math.sin(seconds), 2.0 + 0.3 * math.cos(0.7 * seconds), 0.8
    pitch, roll = 4 * math.sin(3 * seconds), 3 * math.sin(2.3 * seconds)
    return looking(place, degrees_a_second * (done + turning), pitch, roll)
