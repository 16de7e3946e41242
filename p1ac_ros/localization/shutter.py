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
from p1ac_ros.localization.sightings import Sightings
from p1ac_ros.robust.ransac import Consensus
from p1ac_ros.support.arrays import Float2

_LONGEST_READOUT = 0.033  # seconds
_READOUTS = (0.35, 0.65, 0.95)  # of the longest
_UNEXPLAINED = 0.25  # of the flow during readout: what the best single pose leaves as error
_MAX_ALLOWANCE_PX = 8.0
_WORTH_CORRECTING_PX = 3.0
_CLEARLY_BETTER = 1.15


@dataclass(frozen=True, eq=False)
class Sweep:
    """The motion into a frame, and how much of it the longest readout would span."""

    map_from_previous: Float2
    share: float
    allowance_px: float  # the error that a pose without correction must be allowed

    @classmethod
    def of(
        cls, camera: Camera, map_from_previous: Float2, pose: Float2, interval: float
    ) -> "Sweep":
        share = _LONGEST_READOUT / interval if interval > _LONGEST_READOUT else 1.0
        flow_px = share * focal_px(camera) * float(rotation_angle(map_from_previous, pose))
        return cls(map_from_previous, share, min(_UNEXPLAINED * flow_px, _MAX_ALLOWANCE_PX))

    @property
    def may_shear(self) -> bool:
        return self.allowance_px >= _WORTH_CORRECTING_PX


def unsheared(
    camera: Camera,
    sweep: Sweep,
    sightings: Sightings,
    positions: Float2,
    consensus: Consensus,
    threshold_px: float,
    estimate: Callable[[Sightings], Consensus | None],
) -> Consensus:
    """The pose at the time of the middle row, or `consensus` if the shutter seems to be global."""
    if not sweep.may_shear:
        return consensus
    before, now = (
        transform(invert(pose), positions)
        for pose in (sweep.map_from_previous, consensus.map_from_camera)
    )
    flow = now[:, :2] / now[:, 2:] - before[:, :2] / before[:, 2:]
    shear = sweep.share * (sightings.pixel[:, 1:] / camera.height - 0.5) * flow

    def score(candidate: Consensus) -> float:
        return float(
            np.maximum(1 - (candidate.errors * focal_px(camera) / threshold_px) ** 2, 0).sum()
        )

    corrected = (
        estimate(dataclasses.replace(sightings, y=sightings.y - r * shear)) for r in _READOUTS
    )
    best = max(filter(None, corrected), key=score, default=consensus)
    return best if score(best) > _CLEARLY_BETTER * score(consensus) else consensus
