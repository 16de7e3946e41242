"""The building's store wing: a hall, two aisles that look alike, and a corridor with plain walls.

+------+----------------------+
|      |  plain corridor      |
|      +-----------------+    |
| hall    north aisle         |
|      +-----------------+    |
|         south aisle         |
+------+-----------------+----+
"""

import functools
from collections.abc import Sequence

import numpy as np

from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.simulation.building import BASE_FROM_CAMERA, CAMERA
from p1ac_ros.simulation.errand import planar_pose
from p1ac_ros.simulation.room import PLAIN, Room
from p1ac_ros.simulation.walks import photograph
from p1ac_ros.support.arrays import Array, Float2

#: The y of each way's middle. They run from the hall's edge to the passage at the east end.
SOUTH_AISLE, NORTH_AISLE, CORRIDOR = 1.1, 3.3, 5.4
HALL_EDGE, PASSAGE = 4.0, 10.8

_EAST, _NORTH, _HEIGHT = 11.6, 6.2, 2.6
_AISLE_END, _HALF_WIDTH, _SHELF, _SKIN = 10.0, 0.8, 0.3, 0.01


def photograph_wing(map_from_base: Float2, rng: np.random.Generator) -> Array:
    return photograph(_wing(), CAMERA, map_from_base @ BASE_FROM_CAMERA, rng)


def wing_mapping_images(aisles: Sequence[float] = (SOUTH_AISLE,)) -> list[PosedImage]:
    """All around the hall, and along these aisles both ways."""
    turns, rng = np.radians(np.arange(0, 360, 15)), np.random.default_rng(0)
    poses = [planar_pose(2 + 0.6 * np.cos(t + 1.2), 3.1 + 0.6 * np.sin(t + 1.2), t) for t in turns]
    for y in aisles:
        along = np.arange(HALL_EDGE, _AISLE_END - 2, 0.4)
        poses += [planar_pose(x, y, 0) for x in along]
        poses += [planar_pose(HALL_EDGE + _AISLE_END - x, y, np.pi) for x in along]
    return [
        PosedImage(str(k), CAMERA, p @ BASE_FROM_CAMERA, functools.partial(photograph_wing, p, rng))
        for k, p in enumerate(poses)
    ]


@functools.cache
def _wing() -> Room:
    boxes, textures = [[(0.0, 0.0, 0.0), (_EAST, _NORTH, _HEIGHT)]], [0]

    def add(texture: int, x: Sequence[float], y: Sequence[float], is_slab: bool = False) -> None:
        for z in ((0, _SKIN), (_HEIGHT - _SKIN, _HEIGHT)) if is_slab else ((0, _HEIGHT),):
            boxes.append([(x[0], y[0], z[0]), (x[1], y[1], z[1])])
            textures.append(texture)

    shelves, whole = (HALL_EDGE, _AISLE_END), (HALL_EDGE, _EAST)
    for y in (SOUTH_AISLE, NORTH_AISLE):
        add(1, shelves, (y - _HALF_WIDTH - _SHELF, y - _HALF_WIDTH))
        add(2, shelves, (y + _HALF_WIDTH, y + _HALF_WIDTH + _SHELF))
        add(3, shelves, (y - _HALF_WIDTH, y + _HALF_WIDTH), is_slab=True)
    inner = NORTH_AISLE + _HALF_WIDTH + _SHELF
    add(PLAIN, shelves, (inner, CORRIDOR - _HALF_WIDTH))
    add(PLAIN, whole, (_NORTH - _SKIN, _NORTH))
    add(PLAIN, whole, (inner, _NORTH), is_slab=True)
    add(PLAIN, (_EAST - _SKIN, _EAST), (0, _NORTH))
    add(PLAIN, (_AISLE_END, _EAST), (0, _SKIN))
    add(PLAIN, (_AISLE_END, _EAST), (0, inner), is_slab=True)
    return Room(0, np.array(boxes, float), 78, textures)
