"""A wheeled robot's drives: along waypoints, and around a site with rooms that look alike."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from p1ac_ros.geometry.poses import invert, motion_between
from p1ac_ros.simulation.errand import planar_pose
from p1ac_ros.simulation.room import Room
from p1ac_ros.support.arrays import Float3

#: Along a passage that runs for 100 m around a block, and through the first room again.
LAP = ((10.5, 1.5), (38.5, 1.5), (38.5, 14.5), (1.5, 14.5), (1.5, 1.5), (17.0, 1.5))

_HEIGHT = 2.6
#: Each room along the long sides has the walls, doorposts and furniture of one of these. Only the
#: floor and the ceiling tell those with the same number apart.
_SOUTH_ROOMS, _NORTH_ROOMS = (1, 0, 0, 2), (3, 0, 1, 3)


def site() -> Room:
    boxes, textures = [[(0.0, 0.0, 0.0), (40.0, 16.0, _HEIGHT)]], [0]

    def add(texture: int, x: float, y: float, length: float, width: float, height: float) -> None:
        boxes.append([(x, y, 0), (x + length, y + width, height)])
        textures.append(texture)

    for y, rooms in ((0.0, _SOUTH_ROOMS), (13.0, _NORTH_ROOMS)):
        for x, kind in zip((0.0, 10.0, 20.0, 30.0), rooms, strict=True):
            # The inner wall leaves the passage open at the block's ends.
            start, end = max(x, 3), min(x + 10, 37)
            for wall, is_inner in ((y, y > 0), (y + 2.9, y == 0)):
                low, high = (start, end) if is_inner else (x, x + 10)
                add(1 + 3 * kind + is_inner, low, wall, high - low, 0.1, _HEIGHT)
            add(3 + 3 * kind, x + 4 + kind / 2, y + 0.1, 1.2, 0.6, 1.1)
            add(3 + 3 * kind, x + 6.5, y + 2.1, 0.3, 0.8, _HEIGHT)
    for number, x in enumerate((0.0, 2.9, 37.0, 39.9)):
        add(13 + number, x, 3.1, 0.1, 9.8, _HEIGHT)
    for number, (x, y) in enumerate(((0.0, 0.1), (39.9, 0.1), (0.0, 12.9), (39.9, 12.9))):
        add(13 + number, x, y, 0.1, 3.0, _HEIGHT)
    return Room(0, np.array(boxes, float), 78, textures)


def driven(waypoints: Sequence[tuple[float, float]], step: float, turn: float) -> Float3:
    """The base's poses, `step` metres or `turn` radians apart. It turns on the spot."""
    poses, heading = [], None
    for (x, y), (u, v) in pairwise(waypoints):
        bearing = math.atan2(v - y, u - x)
        heading = bearing if heading is None else heading
        angle = math.remainder(bearing - heading, math.tau)
        for share in np.linspace(0, 1, math.ceil(abs(angle) / turn), endpoint=False):
            poses.append(planar_pose(x, y, heading + share * angle))
        heading, count = bearing, math.ceil(math.dist((x, y), (u, v)) / step)
        poses += [planar_pose(a, b, bearing) for a, b in np.linspace((x, y), (u, v), count, False)]
    return np.array(poses)


def wheel_odometry(
    map_from_base: Float3, rng: np.random.Generator, creep: float, noise: float = 0.05
) -> Float3:
    """From zero, with each step off by the share `noise`, and `creep` radians a metre."""
    poses = [np.eye(4)]
    for before, after in pairwise(map_from_base):
        ahead, left = (invert(before) @ after)[:2, 3] * rng.normal(1, noise)
        turn = motion_between(before, after)[5] * rng.normal(1, noise)
        poses.append(poses[-1] @ planar_pose(ahead, left, turn + creep * math.hypot(ahead, left)))
    return np.array(poses)
