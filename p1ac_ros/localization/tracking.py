"""Following features from one frame into the next."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.camera import focal_px
from p1ac_ros.geometry.poses import interpolate, invert, rotation_angle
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
_MAX_EXTRAPOLATION = 10.0  # in units of the last step
# A rolling shutter reads its rows over up to this long, so a turning camera shears its image.
_READOUT_SECONDS = 0.03
_UNEXPLAINED_SHEAR = 0.25  # of the flow in that time: what the best single pose leaves
_MAX_SHUTTER_PX = 8.0


@dataclass(frozen=True, eq=False)
class Track:
    """What a localized frame leaves for the next."""

    frame: Frame
    fix: Fix
    earlier: tuple[float, Float2] | None  # stamp and pose of the frame before, if it had one

    @classmethod
    def after(cls, last: "Track | None", frame: Frame, fix: Fix) -> "Track":
        return cls(frame, fix, None if last is None else (last.frame.stamp, last.fix.pose))

    def guesses(self, frame: Frame) -> Iterator[Float2]:
        """Where to start searching: by odometry, at constant velocity, and at rest."""
        pose, then, now = self.fix.pose, self.frame.odom_from_camera, frame.odom_from_camera
        if then is not None and now is not None:
            yield pose @ invert(then) @ now
        if self.earlier is not None:
            earlier_stamp, earlier_pose = self.earlier
            ahead = (frame.stamp - self.frame.stamp) / (self.frame.stamp - earlier_stamp or np.inf)
            # Stamps that stand still, go back or leap say nothing: take the steps to be equal.
            steps = ahead if 0 < ahead <= _MAX_EXTRAPOLATION else 1.0
            yield interpolate(earlier_pose, pose, 1 + steps)
        yield pose


@dataclass(frozen=True, eq=False)
class Followed:
    """A frame's pose as seen from the previous frame. It drifts, so it only guides anchoring."""

    pose: Float2
    previous: Fix
    shutter_px: float  # the error to allow for a rolling shutter


def follow(index: MapIndex, track: Track, frame: Frame, settings: Settings) -> Followed | None:
    inliers, last_pose = track.fix.inliers, track.fix.pose
    count = min(len(inliers), _FOLLOWED_FEATURES)
    rows = np.argsort(inliers.pixel[:, 0])[np.arange(count) * len(inliers) // count]
    observations, pixels = inliers.observation[rows], inliers.pixel[rows]
    previous = Reference(track.frame.camera, track.frame.pyramid, last_pose)
    for guess in track.guesses(frame):
        found = search_patches(index, observations, previous, pixels, frame, guess, _LEVELS)
        consensus = estimate(
            index,
            frame.camera,
            dataclasses.replace(found, from_previous=np.ones(len(found), bool)),
            _THRESHOLD_FACTOR * settings.tracking.threshold_px + _shutter_px(track, frame, guess),
            settings.estimation,
            map_from_previous=last_pose,
        )
        if consensus is not None and np.count_nonzero(consensus.inliers) >= _MIN_SHARE * count:
            pose = consensus.map_from_camera
            return Followed(pose, track.fix, _shutter_px(track, frame, pose))
    return None


def _shutter_px(track: Track, frame: Frame, pose: Float2) -> float:
    flow_px = focal_px(frame.camera) * float(rotation_angle(track.fix.pose, pose))
    interval = abs(frame.stamp - track.frame.stamp)
    during_readout = _READOUT_SECONDS / interval if interval > _READOUT_SECONDS else 1.0
    return min(_UNEXPLAINED_SHEAR * during_readout * flow_px, _MAX_SHUTTER_PX)
