"""What a localized frame leaves for the next, and the motion model."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.poses import interpolate, invert
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.tracking.moving_objects import baseline_variance
from p1ac_ros.support.arrays import Float2

_MAX_EXTRAPOLATION = 10.0  # steps: more bridges longer gaps, and trusts stamps that have leapt


@dataclass(frozen=True, eq=False)
class Track:
    fix: Fix
    earlier: tuple[float, Float2] | None  # stamp and pose of the frame before, if it had one
    baseline_variance: float

    @classmethod
    def after(cls, last: "Track | None", fix: Fix) -> "Track":
        earlier = None if last is None else (last.fix.frame.stamp, last.fix.pose)
        baseline = None if last is None or not fix.is_tracked else last.baseline_variance
        return cls(fix, earlier, baseline_variance(baseline, fix.consensus))

    def predictions(self, frame: Frame) -> Iterator[Float2]:
        """The frame's pose by odometry, at constant velocity, and at rest."""
        pose, last = self.fix.pose, self.fix.frame
        if last.odom_from_camera is not None and frame.odom_from_camera is not None:
            yield pose @ invert(last.odom_from_camera) @ frame.odom_from_camera
        if self.earlier is not None:
            earlier_stamp, earlier_pose = self.earlier
            ahead = (frame.stamp - last.stamp) / (last.stamp - earlier_stamp or np.inf)
            # Stamps that stand still, go back or leap say nothing: take the steps to be equal.
            steps = ahead if 1 / _MAX_EXTRAPOLATION <= ahead <= _MAX_EXTRAPOLATION else 1.0
            yield interpolate(earlier_pose, pose, 1 + steps)
        yield pose
