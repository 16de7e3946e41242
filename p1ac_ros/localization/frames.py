"""A camera frame, and an image with a known pose that patches are taken from."""

from dataclasses import dataclass

from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.geometry.camera import Camera
from p1ac_ros.support.arrays import Byte2, Float2


@dataclass(frozen=True, eq=False)
class Frame:
    camera: Camera
    pyramid: Pyramid
    usable: Byte2  # not zero where a patch may have its centre
    stamp: float
    odom_from_camera: Float2 | None


@dataclass(frozen=True, eq=False)
class Reference:
    """A view of the map, or the previous frame."""

    camera: Camera
    pyramid: Pyramid
    map_from_camera: Float2
