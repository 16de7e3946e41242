"""A rolling shutter's readout time, from how fixes' residuals grow with the gyroscope's rate."""

import math

from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.tracking.rolling_shutter import UNKNOWN_READOUT, ShearFit
from p1ac_ros.localization.verification.covariance import correlation_factor
from p1ac_ros.support.arrays import Float1

_FLOOR = 0.0007  # seconds, however many frames are pooled: less trusts their errors to average out
_SIGMAS = 3.0  # from zero: less would shear a global shutter's images to fit the map's errors
_MIN_INLIERS = 20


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
