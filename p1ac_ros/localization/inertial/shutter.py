"""A camera's exposure and readout times, from its fixes and the gyroscope."""

import math
from dataclasses import replace

import numpy as np

from p1ac_ros.localization.alignment.patch_search import mean_correlation
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.tracking.rolling_shutter import UNKNOWN_READOUT, ShearFit
from p1ac_ros.localization.verification.covariance import correlation_factor
from p1ac_ros.support.arrays import Float1

_TRIED = np.arange(0.0, 0.037, 0.004)  # seconds: each costs an alignment of the patches below
_PATCHES = 24
_MIN_BLUR_PX = 6.0  # at the longest time: less learns sooner, and from less
# Seconds between measurements, unless the turn has become this much faster, and in which an earlier
# one fades. Less follows an automatic exposure more closely, and slows more frames of a turn.
_PERIOD, _FASTER, _MEMORY = 0.3, 1.3, 2.0

_FLOOR = 0.0007  # seconds, however many frames are pooled: less trusts their errors to average out
_SIGMAS = 3.0  # from zero: less would shear a global shutter's images to fit the map's errors
_MIN_INLIERS = 20


# A camera's exposure time: that which makes the map's patches as blurred as its images are. Patches
# that are smeared along the gyroscope's turn are found where sharp ones are not, and in the middle
# of the streak.


class Exposure:
    def __init__(self) -> None:
        self.seconds = self._weight = self._speed = 0.0
        self._stamp = -math.inf

    def add_fix(self, index: MapIndex, fix: Fix, rate: Float1) -> None:
        """The fix is this camera's part of one. `rate` is on the rig's axes."""
        (image,), speed, age = (
            fix.frame.images,
            math.hypot(*rate),
            abs(fix.frame.stamp - self._stamp),
        )
        is_due = age > _PERIOD or speed > _FASTER * self._speed
        if not is_due or speed * _TRIED[-1] * fix.frame.layout.focal_px < _MIN_BLUR_PX:
            return
        seen, own = np.sort(fix.inliers.observation), rate @ image.rig_from_camera[:3, :3]
        wanted, pose = (
            seen[:: math.ceil(len(seen) / _PATCHES)].copy(),
            fix.pose @ image.rig_from_camera,
        )
        blurred = (replace(image, exposure_turn=seconds * own) for seconds in _TRIED)
        best = _peak(np.array([mean_correlation(index, wanted, each, pose) for each in blurred]))
        self._weight = self._weight * math.exp(-age / _MEMORY) + speed**2
        self.seconds += speed**2 / self._weight * (best - self.seconds)
        self._stamp, self._speed = fix.frame.stamp, speed


def _peak(scores: Float1) -> float:
    """By a parabola through the best time and its neighbours."""
    best = int(scores.argmax())
    if best in (0, len(scores) - 1):
        return float(_TRIED[best])
    before, middle, after = scores[best - 1 : best + 2]
    return float(_TRIED[best] + _TRIED[1] * (before - after) / (2 * (before - 2 * middle + after)))


class Readout:
    """Of one camera. The time is negative if the last row is read first."""

    def __init__(self) -> None:
        self._seconds, self.error = 0.0, UNKNOWN_READOUT

    @property
    def seconds(self) -> float:
        return self._seconds if abs(self._seconds) > _SIGMAS * self.error else 0.0

    def add_fix(self, index: MapIndex, fix: Fix, rate: Float1) -> None:
        """The fix is this camera's part of one. `rate` is on the rig's axes."""
        if len(fix.inliers) < _MIN_INLIERS:
            return
        fit, (image,) = (
            ShearFit.of(index, fix.frame, fix.pose, fix.inliers, rate[:, None]),
            fix.frame.images,
        )
        information, used = float(fit.information[0, 0]), 0.0
        if image.readout_turn is not None:
            used = rate @ image.rig_from_camera[:3, :3] @ image.readout_turn / (rate @ rate)
        variance = fit.excess * correlation_factor(fix, fit.excess) / information
        gain = self.error**2 / (self.error**2 + variance)
        self._seconds += gain * (used - fit.gradient[0] / information - self._seconds)
        self.error = max(self.error * math.sqrt(1 - gain), _FLOOR)
