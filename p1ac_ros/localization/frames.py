"""What a rig's cameras show at one instant, and an image that patches are taken from."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

from p1ac_ros.features.noise import Noise
from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.geometry.camera import Camera, lens_of
from p1ac_ros.geometry.lens import rolling
from p1ac_ros.geometry.poses import invert
from p1ac_ros.robust.sampling.hypotheses import Gravity
from p1ac_ros.support.arrays import Byte2, Float1, Float2, Float3, Index1
from p1ac_ros.support.timing import timed

# The effort for a camera that saw nothing of the map, while others did. More notices sooner that
# it is uncovered, and wastes more on it until then.
_BLIND_EFFORT = 0.25


@dataclass(frozen=True, eq=False)
class Reference:
    """A view of the map, or an image of an earlier frame."""

    lens: Float1
    pyramid: Pyramid
    map_from_camera: Float2


@dataclass(frozen=True, eq=False)
class CameraImage:
    number: int  # of its camera in the rig
    camera: Camera
    rig_from_camera: Float2
    pyramid: Pyramid
    usable: Byte2  # not zero where a patch may have its centre
    breadth: float  # how many ordinary cameras its field of view is worth; at least one
    noise: Noise = field(default_factory=Noise)
    readout_turn: Float1 | None = None  # of a rolling shutter, on the camera's axes
    exposure_turn: Float1 | None = None  # the same of the exposure, which blurs the image

    @cached_property
    def lens(self) -> Float1:
        still = lens_of(self.camera)
        turn = self.readout_turn
        return still if turn is None else rolling(still, turn, self.camera.height)

    def seen_from(self, map_from_rig: Float2) -> Reference:
        return Reference(self.lens, self.pyramid, map_from_rig @ self.rig_from_camera)

    def turning_by(self, turn: Float1) -> "CameraImage":
        own = turn @ self.rig_from_camera[:3, :3]
        return replace(
            self, readout_turn=own if self.readout_turn is None else self.readout_turn + own
        )

    def with_measured_noise(self) -> "CameraImage":
        """A patch that noise would hide proves nothing by its absence, so none is searched for."""
        noise = Noise.of(self.pyramid)
        usable = (
            self.usable * noise.detailed(self.pyramid.image) if noise.finest_level else self.usable
        )
        return replace(self, usable=usable, noise=noise)


@dataclass(frozen=True, eq=False)
class RigLayout:
    """Of all a rig's cameras, whether or not a frame has their images."""

    rig_from_cameras: Float3
    corners: Float2  # (C, 2) of the images, when they are laid side by side
    focal_px: float  # their mean, by which thresholds in pixels become angles

    def side_by_side(self, camera: Index1, pixel: Float2) -> Float2:
        return pixel if len(self.corners) == 1 else pixel + self.corners.take(camera, axis=0)


@dataclass(frozen=True, eq=False)
class Attitude:
    """What an IMU says of a frame. Its errors are standard deviations."""

    gyro_from_rig: Float2  # a rotation, in a frame that drifts
    epoch: object  # changes with each gap in the samples, and that frame with it
    angular_velocity: Float1
    bias: Float1  # that was taken off the rate
    turn_error: float  # as a share of the angle
    readout_error: float | None  # seconds, once the readout times are known and corrected for
    gravity: Gravity | None

    def turn_since(self, earlier: "Attitude | None") -> Float2 | None:
        if earlier is None or earlier.epoch != self.epoch:
            return None
        return invert(earlier.gyro_from_rig) @ self.gyro_from_rig


@dataclass(frozen=True, eq=False)
class Frame:
    """One camera is a rig of one. Every pose is the rig's, unless its name says otherwise."""

    layout: RigLayout
    images: tuple[CameraImage, ...]  # in the order of their cameras
    stamp: float
    odom_from_rig: Float2 | None
    attitude: Attitude | None = None
    left_out: tuple[CameraImage, ...] = ()  # of cameras that disagree with the others
    is_lens_sure: bool = False  # earlier frames have borne the calibration out
    identity: object = field(default_factory=object)  # shared by all that is made of this frame

    def is_same(self, other: "Frame | None") -> bool:
        return other is not None and other.identity is self.identity

    def image_of(self, camera: int) -> CameraImage | None:
        return next((image for image in self.images if image.number == camera), None)

    def with_images(self, images: Iterable[CameraImage]) -> "Frame":
        return replace(self, images=tuple(images))

    def turning_by(self, turn: Float1) -> "Frame":
        """With this much more turn during the readout, on the rig's axes."""
        return self.with_images(image.turning_by(turn) for image in self.images)

    def sheared_like(self, earlier: "Frame") -> "Frame":
        """Without a gyroscope, the earlier frame's turn during the readout is the best guess."""
        last = earlier.images[0]
        if self.is_shutter_known or last.readout_turn is None:
            return self
        turn = last.rig_from_camera[:3, :3] @ last.readout_turn
        return self.with_images(
            i.turning_by(turn) if i.readout_turn is None else i for i in self.images
        )

    def without_shutter(self) -> "Frame":
        if self.attitude is None:
            return self
        images = tuple(
            replace(image, readout_turn=None, exposure_turn=None) for image in self.images
        )
        return replace(self, images=images, attitude=replace(self.attitude, readout_error=None))

    @property
    def is_shutter_known(self) -> bool:
        return self.attitude is not None and self.attitude.readout_error is not None

    @property
    def gravity(self) -> Gravity | None:
        return None if self.attitude is None else self.attitude.gravity

    @property
    def finest_level(self) -> int:
        """That of the noisiest image."""
        return max((image.noise.finest_level for image in self.images), default=0)

    def efforts(self, seeing: Collection[int] = ()) -> list[float]:
        """For each image, in units of one ordinary camera's. Together they grow as the root of the
        field of view. `seeing` are the cameras that last saw the map, if that is known."""
        breadths = [i.breadth * (not seeing or i.number in seeing) for i in self.images]
        return [b / math.sqrt(sum(breadths)) if b else _BLIND_EFFORT for b in breadths]

    def like(self, earlier: "Frame") -> "Frame":
        """Clean images are spared the measurement of their noise."""
        return self.with_measured_noise() if earlier.finest_level else self

    @timed("prepare")
    def with_measured_noise(self) -> "Frame":
        return self.with_images(image.with_measured_noise() for image in self.images)


class OrientedPoints(Protocol):
    """Arrays named for an observation have a row for each, in the order of their views."""

    map_from_view: Float3
    observation_view: Index1
    observation_pixel: Float2
    observation_position: Float2
    observation_normal: Float2
    observation_depth_error: Float2  # one standard deviation, along the rays that saw the point

    def reference(self, view: int) -> Reference: ...
