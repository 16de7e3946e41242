"""Rolling shutters, which read their rows one after another and so shear a moving image.

Nobody knows their camera's readout time, and it may be zero. So a few are tried whenever the image
moves fast enough for it to matter, and one is taken only if it fits clearly better.
With a gyroscope `inertial.readout` learns the time, and only the doubt that is left matters here.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.bearings import bearings_of
from p1ac_ros.geometry.poses import rotation_angle
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.robust.ransac import Consensus
from p1ac_ros.support.arrays import Float1, Float2, unit_rows

_LONGEST_READOUT = 0.033  # seconds: more covers slower sensors, and loosens every threshold
_READOUTS = (0.35, 0.65, 0.95)  # of the longest: each costs a RANSAC, and two leave too much shear
# The threshold grows by this share of the flow during readout, up to a limit. More keeps the
# track in a fast turn, and admits outliers.
_UNEXPLAINED, _MAX_ALLOWANCE_PX = 0.25, 8.0
_WORTH_CORRECTING_PX = 3.0  # of that allowance: less corrects slower turns, at three RANSACs each
_DOUBT_SIGMAS = 6.0  # of a learned readout time: more also allows for a turn that speeds up
_CLEARLY_BETTER = 1.15  # in score: less would shear a global shutter's image to fit its noise


@dataclass(frozen=True, eq=False)
class RollingShutter:
    """The motion into a frame, and how much of it the longest readout would span."""

    frame: Frame
    map_from_previous: Float2
    share: float
    allowance_px: float  # the error that a pose without correction must be allowed

    @classmethod
    def between(cls, last: Fix, frame: Frame, pose: Float2) -> "RollingShutter":
        interval = frame.stamp - last.frame.stamp
        share = _LONGEST_READOUT / interval if interval > _LONGEST_READOUT else 1.0
        flow_px = share * frame.layout.focal_px * float(rotation_angle(last.pose, pose))
        if frame.attitude is not None:
            flow_px *= min(_DOUBT_SIGMAS * frame.attitude.readout_error / _LONGEST_READOUT, 1.0)
        return cls(frame, last.pose, share, min(_UNEXPLAINED * flow_px, _MAX_ALLOWANCE_PX))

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
        layout, poses = self.frame.layout, (self.map_from_previous, consensus.map_from_camera)
        before, now = (
            bearings_of(positions, found.camera, pose @ layout.rig_from_cameras) for pose in poses
        )
        shear = self.share * row_times(self.frame, found)[:, None] * (now - before)

        def score(candidate: Consensus) -> float:
            errors = candidate.errors * layout.focal_px / threshold_px
            return float(np.maximum(1 - errors**2, 0).sum())

        tried = (
            estimate(dataclasses.replace(found, bearing=unit_rows(found.bearing - r * shear)))
            for r in _READOUTS
        )
        best = max(filter(None, tried), key=score, default=consensus)
        return best if score(best) > _CLEARLY_BETTER * score(consensus) else consensus


def row_times(frame: Frame, found: Correspondences) -> Float1:
    """When each pixel was read, in readout times from the middle row."""
    heights = np.ones(len(frame.layout.corners))
    for image in frame.images:
        heights[image.number] = image.camera.height
    return np.asarray(found.pixel[:, 1] / heights[found.camera] - 0.5)
