"""A camera frame, and an image with a known pose that patches are taken from."""

from dataclasses import dataclass, replace

from p1ac_ros.features.noise import Noise
from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.geometry.camera import Camera
from p1ac_ros.support.arrays import Byte2, Float2
from p1ac_ros.support.timing import timed


@dataclass(frozen=True, eq=False)
class Frame:
    camera: Camera
    pyramid: Pyramid
    usable: Byte2  # not zero where a patch may have its centre
    stamp: float
    odom_from_camera: Float2 | None
    noise: Noise

    def like(self, earlier: "Frame") -> "Frame":
        """Clean images are spared the measurement of their noise."""
        return self.with_measured_noise() if earlier.noise.finest_level else self

    @timed("prepare")
    def with_measured_noise(self) -> "Frame":
        """A patch that noise would hide proves nothing by its absence, so none is searched for."""
        noise = Noise.of(self.pyramid.image)
        usable = (
            self.usable * noise.detailed(self.pyramid.image) if noise.finest_level else self.usable
        )
        return replace(self, usable=usable, noise=noise)


@dataclass(frozen=True, eq=False)
class Reference:
    """A view of the map, or the previous frame."""

    camera: Camera
    pyramid: Pyramid
    map_from_camera: Float2
