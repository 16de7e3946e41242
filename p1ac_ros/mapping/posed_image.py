"""What a map is built from."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Protocol

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.support.arrays import Array, Float1, Float2, Index1, Single2


class Surface(Protocol):
    """The scene's shape, in the map's frame."""

    def lift(self, origin: Float1, rays: Float2, focal_px: float) -> tuple[Index1, Float2, Float2]:
        """The rows of the unit `rays` that meet it away from its edges, and their points and
        normals."""


@dataclass(frozen=True, eq=False)
class Mounting:
    """Images with the same `shot` were taken at once by one rig, and move only together."""

    shot: Hashable
    rig_from_camera: Float2


@dataclass(frozen=True, eq=False)
class PosedImage:
    """Pixels are read on demand, so that a long recording need not fit in memory."""

    name: str
    camera: Camera
    map_from_camera: Float2
    read_image: Callable[[], Array]
    #: Metres for each of the image's pixels, as `depths_of` measures them; zero where unknown.
    read_depth: Callable[[], Single2] | None = None
    #: In place of depth: one shape, in each unit that it may have. Asked once the pose is final.
    surfaces: tuple[Surface, ...] = ()
    mounting: Mounting | None = None
    #: Zero where it shows nothing of the scene: the robot's own body, or a fisheye's rim.
    read_mask: Callable[[], Array] | None = None
