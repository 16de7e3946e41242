"""Every view's features, with the views' poses as far as they are known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from p1ac_ros.features.local_features import Features
from p1ac_ros.geometry.camera import Camera, focal_px, to_normalized
from p1ac_ros.geometry.correspondences import homogeneous
from p1ac_ros.support.arrays import Byte2, Float1, Float2, Float3, Index1, unit_rows

#: How far a view may disagree with the others about where a point is.
TOLERANCE_PX = 3.0


@dataclass(frozen=True, eq=False)
class ViewRays:
    """A view's features as directions in the map."""

    origin: Float1
    direction: Float2  # (N, 3) unit
    axis: Float2  # (N, 3) the feature's first axis, as an angle across the ray
    descriptor: Byte2
    tolerance: float  # an angle

    @classmethod
    def of(cls, features: Features, camera: Camera, map_from_camera: Float2) -> "ViewRays":
        normalized, jacobian = to_normalized(camera, features.pixel)
        tips = normalized + np.einsum("nij,nj->ni", jacobian, features.frame[:, :, 0])
        direction, tip = (
            unit_rows(homogeneous(points) @ map_from_camera[:3, :3].T)
            for points in (normalized, tips)
        )
        origin, tolerance = map_from_camera[:3, 3].copy(), TOLERANCE_PX / focal_px(camera)
        return cls(origin, direction, tip - direction, features.descriptor, tolerance)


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

    def rays(self) -> list[ViewRays]:
        return list(map(ViewRays.of, self.features, self.cameras, self.map_from_camera))

    def with_pixels(self, pixels: Float2) -> "ViewFeatures":
        by_view = zip(self.features, np.split(pixels, self.starts[1:-1]), strict=True)
        return replace(self, features=[replace(found, pixel=own) for found, own in by_view])

    def with_poses(self, map_from_camera: Float3) -> "ViewFeatures":
        return replace(self, map_from_camera=map_from_camera)
