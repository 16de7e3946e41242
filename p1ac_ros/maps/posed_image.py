"""What a map is built from."""

from collections.abc import Callable
from dataclasses import dataclass

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.support.arrays import Array, Float2, Single2


@dataclass(frozen=True, eq=False)
class PosedImage:
    """Pixels are read on demand, so that a long recording need not fit in memory."""

    name: str
    camera: Camera
    map_from_camera: Float2
    read_image: Callable[[], Array]
    #: Metres along z for each of the image's pixels; zero where unknown.
    read_depth: Callable[[], Single2] | None = None
