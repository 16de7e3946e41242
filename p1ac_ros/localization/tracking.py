"""Following features from one frame into the next."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.poses import interpolate
from p1ac_ros.localization.estimation import estimate
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame, Reference
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.patch_search import search_patches
from p1ac_ros.localization.settings import Settings
from p1ac_ros.support.arrays import Float2

_FOLLOWED_FEATURES = 48
_LEVELS = (4, 1)
_THRESHOLD_FACTOR = 1.5  # the error of the last frame's alignment adds to this one's
_MIN_SHARE = 0.3
_MAX_EXTRAPOLATION = 3.0  # in units of the last step


@dataclass(frozen=True, eq=False)
class Track:
    """What a localized frame leaves for the next."""

    frame: Frame
    fix: Fix
    earlier: tuple[float, Float2] | None  # stamp and pose of the frame before, if it had one

    @classmethod
    def after(cls, last: "Track | None", frame: Frame, fix: Fix) -> "Track":
        return cls(frame, fix, None if last is None else (last.frame.stamp, last.pose))

    @property
    def pose(self) -> Float2:
        return self.fix.consensus.map_from_camera

    def guesses(self, stamp: float) -> list[Float2]:
        """Where to start searching: at constant velocity if the stamps allow it, else at rest."""
        if self.earlier is not None:
            earlier_stamp, earlier_pose = self.earlier
            step, ahead = self.frame.stamp - earlier_stamp, stamp - self.frame.stamp
            if 0 < ahead / (step or np.inf) <= _MAX_EXTRAPOLATION:
                return [interpolate(earlier_pose, self.pose, 1 + ahead / step), self.pose]
        return [self.pose]


def follow(index: MapIndex, track: Track, frame: Frame, settings: Settings) -> Float2 | None:
    """The frame's pose as seen from the previous frame. It drifts, so it only guides anchoring."""
    inliers = track.fix.inliers
    count = min(len(inliers), _FOLLOWED_FEATURES)
    rows = np.argsort(inliers.pixel[:, 0])[np.arange(count) * len(inliers) // count]
    previous = Reference(track.frame.camera, track.frame.pyramid, track.pose)
    for guess in track.guesses(frame.stamp):
        found = search_patches(
            index, inliers.observation[rows], previous, inliers.pixel[rows], frame, guess, _LEVELS
        )
        consensus = estimate(
            index,
            frame.camera,
            dataclasses.replace(found, from_previous=np.ones(len(found), bool)),
            _THRESHOLD_FACTOR * settings.tracking.threshold_px,
            settings.estimation,
            map_from_previous=track.pose,
        )
        if consensus is not None and consensus.inliers.sum() >= _MIN_SHARE * count:
            return consensus.map_from_camera
    return None
