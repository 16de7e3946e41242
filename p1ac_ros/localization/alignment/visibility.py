"""Visibility: what a camera would see of the map from a given pose."""

import math

import numpy as np

from p1ac_ros.geometry.linalg import Pose, Vec2, Vec3, cross, dot, load, minus, moved
from p1ac_ros.geometry.projection import project
from p1ac_ros.support.arrays import Byte2, Float1, Float2, Mask1
from p1ac_ros.support.jit import inline, kernel

#: A side of the grid over the image. A finer one tells more, but has too few patches in a region.
REGIONS = 4

# Each of these halves the chance that a patch is found, as measured at the true poses of real and
# rendered second visits: the angle between the two rays, the warp's distortion (twice the size has
# 4.5), and the angle by which the error of its depth displaces it.
_HALVING_ANGLE, _HALVING_DISTORTION, _HALVING_ERROR = math.radians(15), 6.0, math.radians(0.35)
_FLAT_LOSS = 0.7  # the most that the angle costs a patch on a plane, in those halvings


@inline
def visible_pixel(
    lens: Float1, camera_from_map: Pose, usable: Byte2, point: Vec3
) -> tuple[bool, Vec2]:
    """Whether the point falls on a usable pixel, and that pixel."""
    (u, v), _ = project(lens, moved(camera_from_map, point))
    height, width = usable.shape
    inside = 0 <= u < width and 0 <= v < height
    return inside and usable[int(v), int(u)] != 0, (u, v)


@inline
def region_of(u: float, v: float, width: int, height: int) -> int:
    return int(v * REGIONS / height) * REGIONS + int(u * REGIONS / width)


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


@kernel
def occupied_cells(pixels: Float2, cell_width: float, cell_height: float) -> int:
    """How many cells of a grid over the image hold one of the pixels."""
    across = down = 1
    for i in range(len(pixels)):
        across = max(across, int(pixels[i, 0] / cell_width) + 1)
        down = max(down, int(pixels[i, 1] / cell_height) + 1)
    is_taken, count = np.zeros((down, across), np.bool_), 0
    for i in range(len(pixels)):
        cell = max(int(pixels[i, 1] / cell_height), 0), max(int(pixels[i, 0] / cell_width), 0)
        count += not is_taken[cell]
        is_taken[cell] = True
    return count
