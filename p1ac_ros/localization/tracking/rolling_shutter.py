"""Rolling shutters, which read their rows one after another and so shear a moving image.

Nobody knows their camera's readout time, and it may be zero. So a few are tried whenever the image
moves fast enough for it to matter, and one is taken only if it fits clearly better.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.camera import Camera, focal_px
from p1ac_ros.geometry.poses import invert, rotation_angle, transform
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.robust.ransac import Consensus
from p1ac_ros.support.arrays import Float2

_LONGEST_READOUT = 0.033  # seconds: more covers slower sensors, and loosens every threshold
_READOUTS = (0.35, 0.65, 0.95)  # of the longest: each costs a RANSAC, and two leave too much shear
# The threshold grows by this share of the flow during readout, up to a limit. More keeps the
# track in a fast turn, and admits outliers.
_UNEXPLAINED, _MAX_ALLOWANCE_PX = 0.25, 8.0
_WORTH_CORRECTING_PX = 3.0  # of that allowance: less corrects slower turns, at three RANSACs each
_CLEARLY_BETTER = 1.15  # in score: less would shear a global shutter's image to fit its noise


@dataclass(frozen=True, eq=False)
class RollingShutter:
    """The motion into a frame, and how much of it the longest readout would span."""

    camera: Camera
    map_from_previous: Float2
    share: float
    allowance_px: float  # the error that a pose without correction must be allowed

    @classmethod
    def between(cls, last: Fix, frame: Frame, pose: Float2) -> "RollingShutter":
        interval = frame.stamp - last.frame.stamp
        share = _LONGEST_READOUT / interval if interval > _LONGEST_READOUT else 1.0
        flow_px = share * focal_px(frame.camera) * float(rotation_angle(last.pose, pose))
        return cls(frame.camera, last.pose, share, min(_UNEXPLAINED * flow_px, _MAX_ALLOWANCE_PX))

    @property
    def may_shear(self) -> bool:
        return self.allowance_px >= _WORTH_CORRECTING_PX

    def corrected(
        self,
        consensus: Consensus,
        found: Correspondences,
        positions: Float2,
        threshold_px: float,
        estimate: Callable[[Correspondences], Consensus | None],
    ) -> Consensus:
        """The pose at the time of the middle row, or `consensus` if the shutter seems global."""
        if not self.may_shear:
            return consensus
        poses = (self.map_from_previous, consensus.map_from_camera)
        before, now = (transform(invert(pose), positions) for pose in poses)
        flow = now[:, :2] / now[:, 2:] - before[:, :2] / before[:, 2:]
        shear = self.share * (found.pixel[:, 1:] / self.camera.height - 0.5) * flow

        def score(candidate: Consensus) -> float:
            errors = candidate.errors * focal_px(self.camera) / threshold_px
            return float(np.maximum(1 - errors**2, 0).sum())

        tried = (estimate(dataclasses.replace(found, y=found.y - r * shear)) for r in _READOUTS)
        best = max(filter(None, tried), key=score, default=consensus)
        return best if score(best) > _CLEARLY_BETTER * score(consensus) else consensus
