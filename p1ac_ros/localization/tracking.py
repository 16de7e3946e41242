"""Following features from one frame into the next."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from p1ac_ros.features.noise import Noise
from p1ac_ros.geometry.poses import interpolate, invert
from p1ac_ros.localization.compromise import calm_variance
from p1ac_ros.localization.estimation import estimate
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame, Reference
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.patch_search import Patches, Search, search_patches
from p1ac_ros.localization.settings import Settings
from p1ac_ros.localization.shutter import Sweep
from p1ac_ros.support.arrays import Float2

_FOLLOWED_FEATURES, _FOLLOWED_WHEN_STEADY = 48, 28
_STEADY_SHARE = 0.5  # of the last frame's patches, if it was tracked too
_SEARCH = Search(levels=(4, 1))
_THRESHOLD_FACTOR = 1.5  # the error of the last frame's alignment adds to this one's
_MIN_SHARE = 0.3
_MAX_EXTRAPOLATION = 10.0  # in units of the last step


@dataclass(frozen=True, eq=False)
class Track:
    """What a localized frame leaves for the next."""

    frame: Frame
    fix: Fix
    earlier: tuple[float, Float2] | None  # stamp and pose of the frame before, if it had one
    calm_variance: float

    @classmethod
    def after(cls, last: "Track | None", frame: Frame, fix: Fix) -> "Track":
        earlier = None if last is None else (last.frame.stamp, last.fix.pose)
        calm = None if last is None or not fix.is_tracked else last.calm_variance
        return cls(frame, fix, earlier, calm_variance(calm, fix.consensus))

    def noise_in(self, frame: Frame) -> Noise:
        """Clean images are spared the measurement until they lose the track."""
        noise = self.frame.noise
        return Noise.of(frame.pyramid.image) if noise.finest_level else noise

    def guesses(self, frame: Frame) -> Iterator[Float2]:
        """Where to start searching: by odometry, at constant velocity, and at rest."""
        pose, then, now = self.fix.pose, self.frame.odom_from_camera, frame.odom_from_camera
        if then is not None and now is not None:
            yield pose @ invert(then) @ now
        if self.earlier is not None:
            earlier_stamp, earlier_pose = self.earlier
            ahead = (frame.stamp - self.frame.stamp) / (self.frame.stamp - earlier_stamp or np.inf)
            # Stamps that stand still, go back or leap say nothing: take the steps to be equal.
            steps = ahead if 1 / _MAX_EXTRAPOLATION <= ahead <= _MAX_EXTRAPOLATION else 1.0
            yield interpolate(earlier_pose, pose, 1 + steps)
        yield pose


@dataclass(frozen=True, eq=False)
class Followed:
    """A frame's pose as seen from the previous frame. It drifts, so it only guides anchoring."""

    pose: Float2
    track: Track
    sweep: Sweep


def follow(index: MapIndex, track: Track, frame: Frame, settings: Settings) -> Followed | None:
    inliers, last_pose = track.fix.inliers, track.fix.pose
    is_steady = track.fix.is_tracked and track.fix.share > _STEADY_SHARE
    count = min(len(inliers), _FOLLOWED_WHEN_STEADY if is_steady else _FOLLOWED_FEATURES)
    rows = np.argsort(inliers.pixel[:, 0])[np.arange(count) * len(inliers) // count]
    previous = Reference(track.frame.camera, track.frame.pyramid, last_pose)
    patches = Patches(previous, inliers.observation[rows], inliers.pixel[rows])
    for guess in track.guesses(frame):
        found = search_patches(index, [patches], frame, guess, _SEARCH)
        consensus = estimate(
            index,
            frame.camera,
            dataclasses.replace(found, from_previous=np.ones(len(found), bool)),
            _THRESHOLD_FACTOR * settings.tracking.threshold_px
            + _sweep(track, frame, guess).allowance_px,
            settings.estimation,
            map_from_previous=last_pose,
        )
        if consensus is not None and np.count_nonzero(consensus.inliers) >= _MIN_SHARE * count:
            pose = consensus.map_from_camera
            return Followed(pose, track, _sweep(track, frame, pose))
    return None


def _sweep(track: Track, frame: Frame, pose: Float2) -> Sweep:
    return Sweep.of(frame.camera, track.fix.pose, pose, frame.stamp - track.frame.stamp)
