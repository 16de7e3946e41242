"""Visibility: what a camera would see of the map from a given pose."""

import numpy as np

from p1ac_ros.geometry.linalg import Pose, Vec2, Vec3, moved
from p1ac_ros.geometry.projection import project
from p1ac_ros.support.arrays import Byte2, Float1, Float2
from p1ac_ros.support.jit import inline, kernel

#: A side of the grid over the image. A finer one tells more, but has too few patches in a region.
REGIONS = 4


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
