"""Which way is up in the map. No map is taken to be level: fixes and the accelerometer teach it."""

import math
from collections import deque

import numpy as np

from p1ac_ros.geometry.poses import rotation_angle
from p1ac_ros.localization.calibration.finding import Finding
from p1ac_ros.robust.sampling.hypotheses import Gravity
from p1ac_ros.support.arrays import Float1, Float2, unit_rows

UNIT = "the accelerometer does not measure gravity in m/s^2"
AXES = "the accelerometer's axes are not the camera's"

_G = 9.81
_PLAUSIBLE = (0.6 * _G, 1.6 * _G)  # of the median size: narrower takes shaking for a fault
_STEADY = 0.15 * _G  # between the mean and gravity: more also trusts it in a hard bend
# Up is sampled after each such turn, since wrong axes show only as the rig turns. It is known from
# this many samples that span this angle. Less serves sooner, and may then rule out the true pose.
_NEW_TURN, _SAMPLES, _MIN_SAMPLES, _MIN_SPAN = math.radians(10), 36, 5, math.radians(45)
# Of the samples' angles from their mean, the upper quartile: under the first they agree, and over
# the second they do not. Less of the second takes hard acceleration for a fault.
_AGREEING, _DISAGREEING = math.radians(10), math.radians(22)
# One affine fixes a rotation only roughly. Less rejects more hypotheses, and right ones among them.
_TOLERANCE = math.radians(30)


class Vertical:
    def __init__(self) -> None:
        self._seen: deque[tuple[Float2, Float1]] = deque(maxlen=_SAMPLES)
        self._up: Float1 | None = None
        self.finding: Finding | None = None

    def is_due(self, pose: Float2) -> bool:
        return not self._seen or bool(rotation_angle(self._seen[-1][0], pose) > _NEW_TURN)

    def add_fix(self, pose: Float2, force: Float1 | None) -> None:
        if (up := _direction(force)) is None:
            return
        self._seen.append((pose, pose[:3, :3] @ up))
        poses, ups = map(np.array, zip(*self._seen, strict=True))
        if len(ups) < _MIN_SAMPLES or rotation_angle(poses[:, None], poses).max() < _MIN_SPAN:
            return
        mean = unit_rows(ups.sum(axis=0))
        spread = float(np.quantile(np.arccos(np.clip(ups @ mean, -1, 1)), 0.75))
        self._up = mean if spread < _AGREEING else None
        details = (
            f"as the camera turns, gravity seems to swing by {math.degrees(spread):.0f} degrees"
        )
        self.finding = Finding(AXES, details) if spread > _DISAGREEING else None

    @property
    def is_known(self) -> bool:
        return self._up is not None

    def gravity(self, force: Float1 | None) -> Gravity | None:
        up = _direction(force)
        return None if self._up is None or up is None else Gravity(self._up, up, _TOLERANCE)


def unit_finding(size: float) -> Finding | None:
    """Of the acceleration's usual size. Zero stands for a gyroscope alone."""
    if not size > 0 or _PLAUSIBLE[0] < size < _PLAUSIBLE[1]:
        return None
    hint = "in g" if abs(size - 1) < 0.2 else "gravity had been taken out" if size < 1 else ""
    return Finding(UNIT, f"it reports {size:.3g} and not {_G}{hint and f', as if {hint}'}")


def _direction(force: Float1 | None) -> Float1 | None:
    is_steady = force is not None and abs(math.hypot(*force) - _G) < _STEADY
    return unit_rows(force) if force is not None and is_steady else None
