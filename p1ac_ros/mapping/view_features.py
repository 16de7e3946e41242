"""Every view's features, with the views' poses as far as they are known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from p1ac_ros.features.local_features import Features
from p1ac_ros.geometry.camera import Camera
from p1ac_ros.mapping.rays import Rays
from p1ac_ros.support.arrays import Float2, Float3, Index1


@dataclass(frozen=True, eq=False)
class ViewFeatures:
    """Features are numbered across the views."""

    cameras: Sequence[Camera]
    map_from_camera: Float3
    features: Sequence[Features]

    @property
    def starts(self) -> Index1:
        """(V + 1,): the number of each view's first feature."""
        return np.cumsum([0, *map(len, self.features)])

    @property
    def view_of(self) -> Index1:
        return np.repeat(np.arange(len(self.features)), np.diff(self.starts))

    @property
    def pixels(self) -> Float2:
        return np.concatenate([found.pixel for found in self.features])

    def rays(self) -> list[Rays]:
        return list(map(Rays.of, self.features, self.cameras, self.map_from_camera))

    def with_pixels(self, pixels: Float2) -> "ViewFeatures":
        by_view = zip(self.features, np.split(pixels, self.starts[1:-1]), strict=True)
        return replace(self, features=[replace(found, pixel=own) for found, own in by_view])

    def with_poses(self, map_from_camera: Float3) -> "ViewFeatures":
        return replace(self, map_from_camera=map_from_camera)
