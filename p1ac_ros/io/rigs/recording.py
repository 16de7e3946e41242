"""The recordings of a rig's cameras as one, with the samples of its IMU."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from p1ac_ros.geometry.poses import invert
from p1ac_ros.geometry.rig import Rig
from p1ac_ros.io.recording import RecordedFrame, Recording
from p1ac_ros.support.arrays import Array, Float2, Index1

#: Images this near in time were triggered together. In 2 ms a robot at 1 m/s moves 2 mm.
SAME_SHOT_NS = 2_000_000


@dataclass(frozen=True, eq=False)
class ImuSamples:
    """In order of time, on the cameras' clock and on the rig's axes."""

    stamps_ns: Index1
    angular_velocity: Float2  # rad/s
    linear_acceleration: Float2  # m/s^2
    rig_from_imu: Float2


@dataclass(frozen=True, eq=False)
class RigRecording:
    """The rig's frame is that of the first camera, so poses mean what they do for it alone."""

    recordings: Sequence[Recording]
    first_from_opticals: Sequence[Float2]  # between the optical frames, before any rectifying
    names: Sequence[str] = ()
    imu: ImuSamples | None = None

    @classmethod
    def of(cls, recording: "Recording | RigRecording") -> "RigRecording":
        return recording if isinstance(recording, RigRecording) else cls([recording], [np.eye(4)])

    @property
    def first(self) -> Recording:
        return self.recordings[0]

    @cached_property
    def rig(self) -> Rig:
        poses = [
            self.first.camera_from_optical @ pose @ invert(each.camera_from_optical)
            for each, pose in zip(self.recordings, self.first_from_opticals, strict=True)
        ]
        return Rig([each.camera for each in self.recordings], [np.eye(4), *poses[1:]], self.names)

    @cached_property
    def shots(self) -> dict[RecordedFrame, tuple[RecordedFrame | None, ...]]:
        """Each camera's frame at each instant, under the first of them, in each camera's order."""
        waiting, shots = [list(reversed(each.frames)) for each in self.recordings], {}
        while any(waiting):
            due_ns = min(own[-1].stamp_ns for own in waiting if own) + SAME_SHOT_NS
            shot = tuple(
                own.pop() if own and own[-1].stamp_ns <= due_ns else None for own in waiting
            )
            shots[next(filter(None, shot))] = shot
        return shots

    @cached_property
    def timeline(self) -> Recording:
        """The first camera with a frame for each shot, to find poses at. It reads only its own."""
        return replace(self.first, frames=tuple(self.shots))

    def images(self, frame: RecordedFrame) -> list[Array | None]:
        shot = zip(self.recordings, self.shots[frame], strict=True)
        return [None if own is None else each.image(own) for each, own in shot]
