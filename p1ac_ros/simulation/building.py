"""A rendered floor of two rooms and a corridor, with people who walk about in it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from p1ac_ros.geometry.camera import Camera, whole_sphere
from p1ac_ros.geometry.rig import Rig
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.simulation.room import EVEN_LIGHT, Light, Room
from p1ac_ros.simulation.walks import looking, photograph
from p1ac_ros.support.arrays import Array, Float2, Float3

CAMERA = Camera(320, 240, 230.0, 230.0, 159.5, 119.5)
#: 220 degrees across, in a circle that touches the image's sides.
FISHEYE = Camera(640, 640, 172.0, 172.0, 319.5, 319.5, (-0.01, 0.0005, 0.0, 0.0), "equidistant")
PANORAMA = Camera(1280, 640, *whole_sphere(1280, 640), model="equirectangular")
BASE_FROM_CAMERA = looking((0.15, 0.0, 0.7), 0, 0, 0)
#: Four such cameras that look ahead, left, back and right, with 20 degrees between their views.
RIG = Rig(
    4 * [CAMERA],
    [
        looking((0.15 * np.cos(yaw), 0.15 * np.sin(yaw), 0.7), np.degrees(yaw), 0, 0)
        for yaw in np.radians([0, 90, 180, 270])
    ],
    ("front", "left", "rear", "right"),
)

#: The outer walls, and then what stands inside. An inner wall parts the two rooms, and another
#: parts both from the corridor along the north side, with a door at each end.
FIXTURES = np.array(
    [
        [(0.0, 0.0, 0.0), (10.0, 6.0, 2.6)],
        [(4.9, 0.0, 0.0), (5.1, 4.2, 2.6)],
        [(1.6, 4.2, 0.0), (8.4, 4.4, 2.6)],
        [(3.9, 0.1, 0.0), (4.8, 0.9, 1.4)],
        [(5.2, 0.1, 0.0), (6.0, 1.0, 1.1)],
    ]
)
#: Each person paces between two places.
_PACES = np.array([[(1.9, 0.4), (1.9, 3.7)], [(7.0, 2.3), (9.7, 2.3)]])
_PERSON = np.array([(-0.25, -0.25, 0.0), (0.25, 0.25, 1.75)])
_WALKING_SPEED = 0.9
_TEXELS_PER_METRE = 78


@dataclass(frozen=True, eq=False)
class Day:
    light: Light
    fixtures: Float3


def _with_furniture_moved(*shifts: tuple[float, float]) -> Float3:
    return np.asarray(
        FIXTURES + np.pad(shifts, ((len(FIXTURES) - len(shifts), 0), (0, 1)))[:, None]
    )


_SUN = Light(0.22, ((0.3, 0.3, 2.3, 16.0), (9.7, 0.3, 2.3, 16.0), (5.0, 5.7, 2.3, 3.0)))
_LAMPS = Light(0.1, ((3.6, 3.6, 1.0, 0.8), (0.5, 0.5, 0.5, 0.8), (6.4, 3.5, 1.0, 1.2)), noise=4.0)
DAYS = {
    "first": Day(EVEN_LIGHT, FIXTURES),
    "sun": Day(_SUN, FIXTURES),
    "night": Day(_LAMPS, FIXTURES),
    "moved": Day(_SUN, _with_furniture_moved((-3.6, 2.9), (3.8, 0.3))),
}


class Building:
    def __init__(self, day: str = "first") -> None:
        self._room = Room(0, np.concatenate([FIXTURES, people(0.0)]), _TEXELS_PER_METRE)
        self.day = DAYS[day]

    def photograph(
        self,
        pose: Array,
        rng: np.random.Generator,
        seconds: float | None = None,
        camera: Camera = CAMERA,
    ) -> Array:
        """With the people where they are at that time, or with nobody."""
        still = self.day.fixtures
        boxes = still if seconds is None else np.concatenate([still, people(seconds)])
        return photograph(self._room, camera, pose, rng, boxes, self.day.light)

    def mapping_images(self, camera: Camera = CAMERA) -> list[PosedImage]:
        rng = np.random.default_rng(0)
        return [
            PosedImage(str(number), camera, pose, partial(self.photograph, pose, rng, None, camera))
            for number, pose in enumerate(_mapping_poses())
        ]


def people(seconds: float) -> Float3:
    start, end = _PACES[:, 0], _PACES[:, 1]
    laps = seconds * _WALKING_SPEED / np.linalg.norm(end - start, axis=1, keepdims=True)
    places = start + (1 - np.abs(laps % 2 - 1)) * (end - start)
    return np.asarray(np.pad(places, ((0, 0), (0, 1)))[:, None] + _PERSON)


def _mapping_poses() -> list[Float2]:
    """Looking all around from circles in both rooms. The corridor is unmapped."""
    return [
        looking(
            (x + 0.6 * np.cos(turn + 1.2), 1.9 + 0.6 * np.sin(turn + 1.2), 0.7),
            np.degrees(turn),
            0,
            0,
        )
        for x in (2.2, 7.8)
        for turn in np.radians(np.arange(0, 360, 12))
    ]


def is_free(x: float, y: float, radius: float) -> bool:
    """Whether a round robot there touches no wall and no furniture."""
    low, high = FIXTURES[:, 0, :2], FIXTURES[:, 1, :2]
    gaps = np.linalg.norm(np.clip((x, y), low[1:], high[1:]) - (x, y), axis=1)
    return bool(min(gaps.min(), *((x, y) - low[0]), *(high[0] - (x, y))) > radius)
