"""A rolling shutter's readout time, from how fixes' residuals grow with the gyroscope's rate."""

import math

import numpy as np

from p1ac_ros.geometry.bearings import bearings_of, pixel_offsets, pose_jacobian
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.tracking.rolling_shutter import row_times
from p1ac_ros.localization.verification.covariance import correlation_factor
from p1ac_ros.support.arrays import Float1, Float2

_PRIOR = 0.02  # seconds, around zero. The time is negative if the last row is read first
_FLOOR = 0.0007  # seconds, however many frames are pooled: less trusts their errors to average out
_SIGMAS = 3.0  # from zero: less would shear a global shutter's images to fit the map's errors
_MIN_INLIERS = 20


class Readout:
    """Of one camera."""

    def __init__(self) -> None:
        self._seconds, self.error = 0.0, _PRIOR

    @property
    def seconds(self) -> float:
        return self._seconds if abs(self._seconds) > _SIGMAS * self.error else 0.0

    def add_fix(self, fix: Fix, positions: Float2, rate: Float1) -> None:
        """One least-squares step, with the pose free. The fix is this camera's part, and `rate` is
        on the camera's axes."""
        seen, poses, (image,) = fix.inliers, fix.map_from_cameras, fix.frame.images
        if len(seen) < _MIN_INLIERS:
            return
        expected = bearings_of(positions, seen.camera, poses)
        residual = pixel_offsets(seen.bearing, seen.jacobian, expected)
        by_pose = pose_jacobian(
            positions, seen.camera, seen.bearing, seen.jacobian, poses, fix.pose
        )
        # A row that is read later sees the rig turned further.
        turn = poses[image.number, :3, :3] @ rate
        by_time = (by_pose[:, :, 3:] @ turn) * row_times(fix.frame, seen)[:, None]
        rows = np.dstack([by_pose, by_time, residual]) * np.sqrt(seen.weight)[:, None, None]
        triangle = np.asarray(np.linalg.qr(rows.reshape(-1, 8), "r"))
        excess = max(triangle[7, 7] ** 2 / (2 * len(seen) - 7), 1e-3)
        variance = excess * correlation_factor(fix, excess) / triangle[6, 6] ** 2
        if not variance < math.inf:
            return
        used = 0.0 if image.readout_turn is None else image.readout_turn @ rate / (rate @ rate)
        gain = self.error**2 / (self.error**2 + variance)
        self._seconds += gain * (used - triangle[6, 7] / triangle[6, 6] - self._seconds)
        self.error = max(self.error * math.sqrt(1 - gain), _FLOOR)
