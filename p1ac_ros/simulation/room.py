"""A textured room with furniture, rendered by casting rays. The map's z axis points up."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from p1ac_ros.geometry.camera import Camera, to_bearings
from p1ac_ros.geometry.linalg import Vec3, apply, combine, dot, load, load_pose, minus
from p1ac_ros.support.arrays import (
    Array,
    Float1,
    Float2,
    Float3,
    Index1,
    Single2,
    Single3,
)
from p1ac_ros.support.jit import inline, kernel

#: Opposite corners of the walls, which are seen from inside, and then of each piece of furniture.
BOXES = np.array(
    [
        [(-3.0, -2.5, 0.0), (3.0, 2.5, 2.8)],
        [(2.1, -1.4, 0.0), (2.9, -0.3, 1.7)],
        [(1.5, 0.7, 0.0), (2.4, 1.7, 0.8)],
        [(-0.9, 1.8, 0.0), (0.5, 2.4, 1.3)],
        [(-2.6, -1.0, 0.0), (-1.9, 0.4, 1.0)],
    ]
)

#: The texture of a box that has none.
PLAIN = -1

_TILE = 800  # texels a side, for each face of a box
_SHAPES_PER_TILE = 2500
_SUPERSAMPLING = 2
_FISHEYE_EDGE = np.radians(110)  # the image is black beyond


@dataclass(frozen=True)
class Light:
    """A surface's brightness is `ambient`, and power * cosine / distance^2 of each lamp it sees."""

    ambient: float = 1.0
    lamps: tuple[tuple[float, float, float, float], ...] = ()  # x, y, z and power
    noise: float = 2.0  # of the camera, in grey levels


EVEN_LIGHT = Light()


class Room:
    def __init__(
        self,
        seed: int = 0,
        boxes: Float3 = BOXES,
        texels_per_metre: float = 130,
        textures: Sequence[int] | None = None,
    ) -> None:
        """Boxes with the same number in `textures` look alike. A long box has coarser texels."""
        self._boxes = boxes
        self._textures = np.array(range(len(boxes)) if textures is None else textures)
        self._texels = np.minimum(texels_per_metre, _TILE / np.ptp(boxes, axis=1).max(axis=1))
        self._atlas = _atlas(seed, int(self._textures.max()) + 1)
        if (is_plain := self._textures == PLAIN).any():
            self._textures[is_plain] = len(self._atlas) // _TILE
            greys = np.repeat(np.arange(150, 210, 10, dtype=np.uint8), _TILE)  # one for each face
            self._atlas = np.vstack([self._atlas, np.tile(greys[:, None], (_TILE, 1, 3))])

    def render(
        self,
        camera: Camera,
        map_from_camera: Array,
        boxes: Float3 | None = None,
        light: Light = EVEN_LIGHT,
    ) -> tuple[Array, Single2]:
        """The BGR image, and the depth in metres as `depths_of` has it: negative past 90 degrees.

        `boxes` says where the first so many boxes are now. The others are left out. A stack of
        poses is spread over the rows, as by a rolling shutter.
        """
        hits = _cast(
            _rays(camera),
            np.ascontiguousarray(map_from_camera.reshape(-1, 4, 4)),
            self._boxes if boxes is None else boxes,
            self._textures,
            self._texels,
            np.array(light.lamps, float).reshape(-1, 4),
            camera.model == "equirectangular",
        )
        fine = cv2.remap(self._atlas, hits[0], hits[1], cv2.INTER_LINEAR)
        if light != EVEN_LIGHT:
            fine = cv2.convertScaleAbs(fine * (light.ambient + hits[3, :, :, None]))
        size = (camera.width, camera.height)
        image, depth = (cv2.resize(a, size, interpolation=cv2.INTER_AREA) for a in (fine, hits[2]))
        return image, depth


@functools.lru_cache(maxsize=4)
def _atlas(seed: int, rows: int) -> Array:
    """A row of six tiles for each kind of box."""
    rng = np.random.default_rng(seed)
    return np.vstack([np.hstack([_texture(rng) for _ in range(6)]) for _ in range(rows)])


def _texture(rng: np.random.Generator) -> Array:
    """Overlapping shapes of many sizes, which look alike at every distance, as real scenes do."""
    tint = 1 - 0.45 * rng.permutation(3) / 2 * rng.uniform(0.4, 1)
    tile = np.full((_TILE, _TILE, 3), 200 * tint, np.uint8)
    radii = np.sort(5 / rng.uniform(0.08, 1, _SHAPES_PER_TILE))[::-1]
    greys, hues, outlines = [], [], []
    for radius in radii.tolist():
        greys.append(rng.random())
        hues.append(rng.standard_normal(3))
        outlines.append(_TILE * rng.random(2) + rng.normal(0, radius, (rng.integers(3, 7), 2)))
    colours = tint * np.clip(70 + 185 * np.array(greys)[:, None] + 4 * np.array(hues), 0, 255)
    for outline, colour in zip(outlines, colours.tolist(), strict=True):
        cv2.fillConvexPoly(tile, cv2.convexHull(outline.astype(np.int32)), colour, cv2.LINE_AA)
    return cv2.GaussianBlur(tile, (0, 0), 0.6)


@functools.lru_cache(maxsize=4)
def _rays(camera: Camera) -> Float3:
    rows, columns = np.mgrid[: _SUPERSAMPLING * camera.height, : _SUPERSAMPLING * camera.width]
    pixels = (np.column_stack([columns.ravel(), rows.ravel()]) + 0.5) / _SUPERSAMPLING - 0.5
    rays = to_bearings(camera, pixels)[0]
    if camera.model != "equirectangular":
        rays[rays[:, 2] < np.cos(_FISHEYE_EDGE)] = np.nan
    return rays.reshape(*rows.shape, 3)


@kernel
def _cast(
    rays: Float3,
    poses: Float3,
    boxes: Float3,
    textures: Index1,
    texels: Float1,
    lamps: Float2,
    is_along_ray: bool,
) -> Single3:
    """(4, H, W): of each ray's first hit, the column and row in the atlas, depth and lamplight."""
    width = rays.shape[1]
    hits = np.zeros((4, len(rays), width), np.float32)
    inverses, depths, faces = np.empty((3, width)), np.empty(width), np.empty(width, np.int64)
    for row in range(len(rays)):
        turn, start = load_pose(poses[row * len(poses) // len(rays)])
        for column in range(width):
            ray = apply(turn, (rays[row, column, 0], rays[row, column, 1], rays[row, column, 2]))
            inverses[0, column], inverses[1, column], inverses[2, column] = _inverse(ray)
        # A box at a time, so that the rays of a row go through it in vector lanes.
        for box in range(len(boxes)):
            low, high = minus(_corner(boxes, box, 0), start), minus(_corner(boxes, box, 1), start)
            for column in range(width):
                inverse = (inverses[0, column], inverses[1, column], inverses[2, column])
                depths[column], faces[column] = _nearer(
                    depths[column], faces[column], box, low, high, inverse
                )
        for column in range(width):
            x, y, z = rays[row, column, 0], rays[row, column, 1], rays[row, column, 2]
            if np.isnan(x):
                hits[0, row, column] = hits[1, row, column] = -2  # off the atlas
                continue
            ray, depth = apply(turn, (x, y, z)), depths[column]
            box, normal = faces[column] >> 2, faces[column] & 3
            point = combine(1.0, start, depth, ray)
            (_, across, up), heading = _rolled(point, normal), _rolled(ray, normal)[0]
            _, left, bottom = _rolled(_corner(boxes, box, 0), normal)
            tile = 2 * normal + (heading > 0)
            hits[0, row, column] = _TILE * tile + 2 + texels[box] * (across - left)
            hits[1, row, column] = _TILE * textures[box] + 2 + texels[box] * (up - bottom)
            hits[2, row, column] = depth if is_along_ray else depth * z
            for lamp in range(len(lamps)):
                beam = minus(point, load(lamps, lamp))
                is_facing = beam[normal] * ray[normal] > 0
                if is_facing and _first_hit(load(lamps, lamp), beam, boxes) > 1 - 1e-6:
                    falloff = abs(beam[normal]) / dot(beam, beam) ** 1.5
                    hits[3, row, column] += lamps[lamp, 3] * falloff
    return hits


@inline
def _first_hit(origin: Vec3, ray: Vec3, boxes: Float3) -> float:
    """As a multiple of the ray."""
    depth, face, inverse = np.inf, 0, _inverse(ray)
    for box in range(len(boxes)):
        low, high = minus(_corner(boxes, box, 0), origin), minus(_corner(boxes, box, 1), origin)
        depth, face = _nearer(depth, face, box, low, high, inverse)
    return depth


@inline
def _nearer(
    depth: float, face: int, box: int, low: Vec3, high: Vec3, inverse: Vec3
) -> tuple[float, int]:
    """The hit so far, or that on this box. A face is 4 times its box plus its normal's axis."""
    a = (low[0] * inverse[0], low[1] * inverse[1], low[2] * inverse[2])
    b = (high[0] * inverse[0], high[1] * inverse[1], high[2] * inverse[2])
    enter = (min(a[0], b[0]), min(a[1], b[1]), min(a[2], b[2]))
    leave = (max(a[0], b[0]), max(a[1], b[1]), max(a[2], b[2]))
    last_in, first_out = (
        max(max(enter[0], enter[1]), enter[2]),
        min(min(leave[0], leave[1]), leave[2]),
    )
    if box == 0:
        return first_out, _axis_of(first_out, leave)
    is_nearer = (last_in > 0) & (last_in < first_out) & (last_in < depth)
    return (last_in, 4 * box + _axis_of(last_in, enter)) if is_nearer else (depth, face)


@inline
def _corner(boxes: Float3, box: int, corner: int) -> Vec3:
    return boxes[box, corner, 0], boxes[box, corner, 1], boxes[box, corner, 2]


@inline
def _rolled(vector: Vec3, first: int) -> Vec3:
    x, y, z = vector
    return (x, y, z) if first == 0 else (y, z, x) if first == 1 else (z, x, y)


@inline
def _inverse(ray: Vec3) -> Vec3:
    return 1 / ray[0], 1 / ray[1], 1 / ray[2]


@inline
def _axis_of(value: float, values: Vec3) -> int:
    return 0 if value == values[0] else 1 if value == values[1] else 2
