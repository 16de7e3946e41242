"""A guess of where the camera is. It orders the search and breaks ties, but proves nothing."""

from dataclasses import dataclass

import numpy as np

from p1ac_ros.support.arrays import Float1, Float2, Mask1

_NEAREST_VIEWS = 3  # are tried whatever the radius: more forgive a poor hint, and blunt a good one


@dataclass(frozen=True, eq=False)
class Hint:
    position: Float1
    radius: float

    def views(self, centres: Float2) -> Mask1:
        """Those within the radius, and at least the nearest few."""
        distances = np.linalg.norm(centres - self.position, axis=1)
        near: Mask1 = distances <= max(self.radius, np.sort(distances)[:_NEAREST_VIEWS].max())
        return near

    def allows(self, map_from_camera: Float2) -> bool:
        return bool(np.linalg.norm(map_from_camera[:3, 3] - self.position) <= self.radius)
