"""What patch search and pose estimation need of a map, be it the saved one or a temporary one."""

from typing import Protocol

from p1ac_ros.localization.frames import Reference
from p1ac_ros.support.arrays import Float2, Float3, Index1


class OrientedPoints(Protocol):
    """Arrays named for an observation have a row for each, in the order of their views."""

    map_from_view: Float3
    observation_view: Index1
    observation_pixel: Float2
    observation_position: Float2
    observation_normal: Float2
    observation_depth_error: Float2  # one standard deviation, along the rays that saw the point

    def reference(self, view: int) -> Reference: ...
