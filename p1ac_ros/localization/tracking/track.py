"""What a localized frame leaves for the next."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from p1ac_ros.geometry.poses import interpolate, rigid
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.tracking.moving_objects import baseline_variance
from p1ac_ros.support.arrays import Float2, Float3

_PATIENCE = 0.5  # seconds for a camera's next image: more serves slower ones, and ones that died
_PATIENT_FRAMES = 16  # the same, in case the stamps stand still


@dataclass(frozen=True, eq=False)
class Track:
    fix: Fix
    earlier: Float2 | None  # the pose of the fix before
    baseline_variance: float
    #: For each camera whose last image saw the map, its part of that fix. Their rates may differ.
    previous: Mapping[int, Fix]
    lost_frames: int = 0

    @classmethod
    def after(cls, last: "Track | None", fix: Fix) -> "Track":
        earlier = None if last is None else last.fix.pose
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

    def guesses(self, frame: Frame, predicted: Float2) -> Iterator[Float2]:
        """Where to look: as predicted, after the last step once more, and at rest.

        A gyroscope leads even while it is unproven, and the prediction gives it little weight.
        """
        turn = frame.attitude and frame.attitude.turn_since(self.fix.frame.attitude)
        if turn is not None:
            yield rigid((self.fix.pose @ turn)[:3, :3], predicted[:3, 3])
        else:
            yield predicted
        if self.earlier is not None:
            yield interpolate(self.earlier, self.fix.pose, 2)
        yield self.fix.pose

    def _of_absent_cameras(self, frame: Frame) -> dict[int, Fix]:
        present = {image.number for image in (*frame.images, *frame.left_out)}
        return {
            camera: fix
            for camera, fix in self.previous.items()
            if camera not in present and abs(frame.stamp - fix.frame.stamp) < _PATIENCE
        }
