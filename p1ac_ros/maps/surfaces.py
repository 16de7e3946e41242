"""The bit of surface behind each observation, and the chance to find it again from elsewhere."""

import math
from typing import NamedTuple

import numpy as np

from p1ac_ros.geometry.linalg import Vec3, cross, dot, load, minus
from p1ac_ros.maps.parts import MapParts
from p1ac_ros.maps.planes import planes_of
from p1ac_ros.support.arrays import Float2, Index1, Mask1, unit_rows
from p1ac_ros.support.jit import inline

# Each of these halves the chance that a patch is found, as measured at the true poses of real and
# rendered second visits: the angle between the two rays, the warp's distortion (twice the size has
# 4.5), and the angle by which the error of its depth displaces it.
_HALVING_ANGLE, _HALVING_DISTORTION, _HALVING_ERROR = math.radians(15), 6.0, math.radians(0.35)
_FLAT_LOSS = 0.7  # the most that the angle costs a patch on a plane, in those halvings


class Surfaces(NamedTuple):
    """A row for each observation."""

    position: Float2
    normal: Float2
    depth_error: Float2
    is_flat: Mask1  # it lies on one of its view's planes, and has that plane's normal

    @classmethod
    def of(cls, parts: MapParts, view: int, points: Index1) -> "Surfaces":
        """Worked out on reading, so that a map of any age gains from it."""
        position, normal, error = (np.array(each, np.float64) for each in parts.points(points))
        arms = position - parts.catalogue.map_from_view[view, :3, 3]
        planes, plane_of = planes_of(arms, normal, error)
        is_flat = plane_of >= 0
        normal[is_flat] = -unit_rows(planes)[plane_of[is_flat]]
        return cls(position, normal, error, is_flat)


@inline
def chance_to_find(
    position: Float2,
    normal: Float2,
    depth_error: Float2,
    is_flat: Mask1,
    row: int,
    centre: Vec3,
    view_centre: Vec3,
) -> float:
    """Of a view's patch, for a camera at `centre`, relative to one at the view's own.

    A patch on a plane is the same from any heading, once it is warped. Any other soon changes.
    """
    point, n = load(position, row), load(normal, row)
    arm, view_arm = minus(point, centre), minus(point, view_centre)
    length2, view_length2 = dot(arm, arm), dot(view_arm, view_arm)
    cosine2 = dot(arm, view_arm) ** 2 / (length2 * view_length2)
    height, view_height = dot(n, arm), dot(n, view_arm)
    if not height * view_height > 0:
        return 0.0  # seen from behind
    # The determinant and squared norm of the warp between the two rays' tangent planes give its
    # symmetric Dirichlet energy, which is zero for a rotation.
    zoom2, rise = view_length2 / length2, height / view_height
    determinant = zoom2 * math.sqrt(zoom2) * rise
    slant2 = view_length2 / view_height**2
    norm2 = zoom2 * ((1 - cosine2) * slant2 + 2 * rise * dot(arm, view_arm) / length2)
    distortion = norm2 * (1 + 1 / determinant**2) - 4
    turn = (2 - 2 * dot(arm, view_arm) / math.sqrt(length2 * view_length2)) / _HALVING_ANGLE**2
    across = cross(load(depth_error, row), arm)
    return 1 / (
        1
        + (min(turn, _FLAT_LOSS) if is_flat[row] else turn)
        + distortion / _HALVING_DISTORTION
        + dot(across, across) / (length2 * _HALVING_ERROR) ** 2
    )
