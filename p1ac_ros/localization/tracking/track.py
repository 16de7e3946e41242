"""What a localized frame leaves for the next, and the motion model."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from p1ac_ros.geometry.poses import interpolate, invert
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.tracking.moving_objects import baseline_variance
from p1ac_ros.support.arrays import Float2, Float3

_MAX_EXTRAPOLATION = 10.0  # steps: more bridges longer gaps, and trusts stamps that have leapt
_PATIENCE = 0.5  # seconds for a camera's next image: more serves slower ones, and ones that died
_PATIENT_FRAMES = 16  # the same, in case the stamps stand still


@dataclass(frozen=True, eq=False)
class Track:
    fix: Fix
    earlier: tuple[float, Float2] | None  # stamp and pose of the frame before, if it had one
    baseline_variance: float
    #: For each camera whose last image saw the map, its part of that fix. Their rates may differ.
    previous: Mapping[int, Fix]
    lost_frames: int = 0

    @classmethod
    def after(cls, last: "Track | None", fix: Fix) -> "Track":
        earlier = None if last is None else (last.fix.frame.stamp, last.fix.pose)
        baseline = None if last is None or not fix.is_tracked else last.baseline_variance
        others = {} if last is None else last._of_absent_cameras(fix.frame)
        previous = others | {camera: fix.of_camera(camera) for camera in fix.support.by_camera}
        return cls(fix, earlier, baseline_variance(baseline, fix.consensus), previous)

    def lost_in(self, frame: Frame) -> "Track":
        previous = self._of_absent_cameras(frame) if self.lost_frames < _PATIENT_FRAMES else {}
        return replace(self, previous=previous, lost_frames=self.lost_frames + 1)

    def map_from_previous(self) -> Float3:
        """The pose of each camera's previous image."""
        poses = self.fix.map_from_cameras
        for camera, fix in self.previous.items():
            if fix.consensus is not self.fix.consensus:
                poses[camera] = fix.map_from_cameras[camera]
        return poses

    def predictions(self, frame: Frame) -> Iterator[Float2]:
        """The frame's pose by the gyroscope, by odometry, at constant velocity, and at rest."""
        turn = frame.attitude and frame.attitude.turn_since(self.fix.frame.attitude)
        if turn is not None:
            turned = self.fix.pose @ turn
            turned[:3, 3] = next(self._without_gyroscope(frame))[:3, 3]
            yield turned
        yield from self._without_gyroscope(frame)

    def _without_gyroscope(self, frame: Frame) -> Iterator[Float2]:
        pose, last = self.fix.pose, self.fix.frame
        if last.odom_from_rig is not None and frame.odom_from_rig is not None:
            yield pose @ invert(last.odom_from_rig) @ frame.odom_from_rig
        if self.earlier is not None:
            earlier_stamp, earlier_pose = self.earlier
            ahead = (frame.stamp - last.stamp) / (last.stamp - earlier_stamp or np.inf)
            # Stamps that stand still, go back or leap say nothing: take the steps to be equal.
            steps = ahead if 1 / _MAX_EXTRAPOLATION <= ahead <= _MAX_EXTRAPOLATION else 1.0
            yield interpolate(earlier_pose, pose, 1 + steps)
        yield pose

    def _of_absent_cameras(self, frame: Frame) -> dict[int, Fix]:
        present = {image.number for image in (*frame.images, *frame.left_out)}
        return {
            camera: fix
            for camera, fix in self.previous.items()
            if camera not in present and abs(frame.stamp - fix.frame.stamp) < _PATIENCE
        }
