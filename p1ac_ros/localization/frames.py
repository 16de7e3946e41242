"""A camera frame, and an image with a known pose that patches are taken from."""

from dataclasses import dataclass

from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.geometry.camera import Camera
from p1ac_ros.support.arrays import Float2


@dataclass(frozen=True, eq=False)
class Frame:
    camera: Camera
    pyramid: Pyramid
    stamp: float


@dataclass(frozen=True, eq=False)
class Reference:
    """A view of the map, or the previous frame."""

    camera: Camera
    pyramid: Pyramid
    map_from_camera: Float2
