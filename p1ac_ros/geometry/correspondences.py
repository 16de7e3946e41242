"""Affine correspondences, as the paper defines them."""

from dataclasses import dataclass

import numpy as np

from p1ac_ros.support.arrays import Float1, Float2, Float3, checked_array


@dataclass(frozen=True, eq=False)
class AffineCorrespondences:
    """N oriented points seen in a reference and a query image, in normalized coordinates."""

    x: Float2  # (N, 2) in the reference image
    y: Float2  # (N, 2) in the query image
    affine: Float3  # (N, 2, 2) the derivative of y by x
    depth: Float1  # (N,) along the reference camera's z axis
    normal: Float2  # (N, 3) in the reference camera's frame; any length, either sign

    def __post_init__(self) -> None:
        x = checked_array("x", self.x, np.float64, (None, 2))
        object.__setattr__(self, "x", x)
        for name, shape in (("y", (2,)), ("affine", (2, 2)), ("depth", ()), ("normal", (3,))):
            array = checked_array(name, getattr(self, name), np.float64, (len(x), *shape))
            object.__setattr__(self, name, array)

    def __len__(self) -> int:
        return len(self.x)


def homogeneous(points: Float2) -> Float2:
    return np.column_stack([points, np.ones(len(points))])


def points_of(acs: AffineCorrespondences) -> Float2:
    """The 3D points (N, 3), in the reference camera's frame."""
    return homogeneous(acs.x) * acs.depth[:, None]
