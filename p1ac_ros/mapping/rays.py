"""A view's features as rays in the map, which matching, triangulation and adjustment work on."""

from dataclasses import dataclass

import numpy as np

from p1ac_ros.features.local_features import Features
from p1ac_ros.geometry.camera import Camera, focal_px, to_normalized
from p1ac_ros.geometry.correspondences import homogeneous
from p1ac_ros.support.arrays import Byte2, Float1, Float2, unit_rows

#: How far a view may disagree with the others about where a point is.
TOLERANCE_PX = 3.0


@dataclass(frozen=True, eq=False)
class Rays:
    """A view's features as directions in the map."""

    origin: Float1
    direction: Float2  # (N, 3) unit
    axis: Float2  # (N, 3) the feature's first axis, as an angle across the ray
    descriptor: Byte2
    tolerance: float  # an angle

    @classmethod
    def of(cls, features: Features, camera: Camera, map_from_camera: Float2) -> "Rays":
        normalized, jacobian = to_normalized(camera, features.pixel)
        tips = normalized + np.einsum("nij,nj->ni", jacobian, features.frame[:, :, 0])
        direction, tip = (
            unit_rows(homogeneous(points) @ map_from_camera[:3, :3].T)
            for points in (normalized, tips)
        )
        origin, tolerance = map_from_camera[:3, 3].copy(), TOLERANCE_PX / focal_px(camera)
        return cls(origin, direction, tip - direction, features.descriptor, tolerance)
