"""A textured room with furniture, rendered by casting rays. The map's z axis points up."""

import functools

import cv2
import numpy as np

from p1ac_ros.geometry.camera import Camera, to_normalized
from p1ac_ros.geometry.correspondences import homogeneous
from p1ac_ros.support.arrays import Array, Float1, Float2, Float3, Single2, Single3, unit_rows
from p1ac_ros.support.jit import kernel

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

_TILE = 800  # texels a side, for each face of a box
_SHAPES_PER_TILE = 2500
_SUPERSAMPLING = 2
_FISHEYE_EDGE = np.radians(100)  # the image is black beyond


class Room:
    def __init__(self, seed: int = 0, boxes: Float3 = BOXES, texels_per_metre: float = 130) -> None:
        """No box may be longer than 800 texels."""
        rng, self._boxes, self._texels = np.random.default_rng(seed), boxes, texels_per_metre
        self._atlas = np.vstack([np.hstack([_texture(rng) for _ in range(6)]) for _ in boxes])

    def render(
        self, camera: Camera, map_from_camera: Float2, boxes: Float3 | None = None
    ) -> tuple[Array, Single2]:
        """The BGR image, and the depth along z in metres, which is negative past 90 degrees.

        `boxes` says where the first so many boxes are now. The others are left out.
        """
        hits = _cast(
            _rays(camera),
            np.ascontiguousarray(map_from_camera[:3, :3]),
            map_from_camera[:3, 3].copy(),
            self._boxes if boxes is None else boxes,
            self._texels,
        )
        fine = cv2.remap(self._atlas, hits[0], hits[1], cv2.INTER_LINEAR)
        size = (camera.width, camera.height)
        image, depth = (cv2.resize(a, size, interpolation=cv2.INTER_AREA) for a in (fine, hits[2]))
        return image, depth


def _texture(rng: np.random.Generator) -> Array:
    """Overlapping shapes of many sizes, which look alike at every distance, as real scenes do."""
    tint = 1 - 0.45 * rng.permutation(3) / 2 * rng.uniform(0.4, 1)
    tile = np.full((_TILE, _TILE, 3), 200 * tint, np.uint8)
    for radius in np.sort(5 / rng.uniform(0.08, 1, _SHAPES_PER_TILE))[::-1]:
        colour = (tint * np.clip(rng.uniform(70, 255) + rng.normal(0, 4, 3), 0, 255)).tolist()
        corners = rng.uniform(0, _TILE, 2) + rng.normal(0, radius, (rng.integers(3, 7), 2))
        cv2.fillConvexPoly(tile, cv2.convexHull(corners.astype(np.int32)), colour, cv2.LINE_AA)
    return cv2.GaussianBlur(tile, (0, 0), 0.6)


@functools.lru_cache(maxsize=2)
def _rays(camera: Camera) -> Float3:
    rows, columns = np.mgrid[: _SUPERSAMPLING * camera.height, : _SUPERSAMPLING * camera.width]
    pixels = (np.column_stack([columns.ravel(), rows.ravel()]) + 0.5) / _SUPERSAMPLING - 0.5
    if camera.model == "equidistant":
        return _fisheye_rays(camera, pixels).reshape(*rows.shape, 3)
    return homogeneous(to_normalized(camera, pixels)[0]).reshape(*rows.shape, 3)


def _fisheye_rays(camera: Camera, pixels: Float2) -> Float2:
    """Also those past 90 degrees, which a real lens shows and no normalized point stands for."""
    angles = np.linspace(0, _FISHEYE_EDGE, 10_000)
    radii = angles * np.polynomial.polynomial.polyval(angles**2, (1, *camera.distortion))
    offsets = (pixels - (camera.cx, camera.cy)) / (camera.fx, camera.fy)
    angle = np.interp(np.hypot(*offsets.T), np.maximum.accumulate(radii), angles, right=np.nan)
    return np.column_stack([unit_rows(offsets) * np.sin(angle)[:, None], np.cos(angle)])


@kernel
def _cast(rays: Float3, rotation: Float2, origin: Float1, boxes: Float3, texels: float) -> Single3:
    """(3, H, W): the column and row in the atlas of each ray's first hit, and its depth."""
    hits = np.zeros((3, *rays.shape[:2]), np.float32)
    hits[:2] = -2  # off the atlas
    ray = np.empty(3)
    for row in range(rays.shape[0]):
        for column in range(rays.shape[1]):
            x, y, z = rays[row, column, 0], rays[row, column, 1], rays[row, column, 2]
            if np.isnan(x):
                continue
            for axis in range(3):
                ray[axis] = rotation[axis, 0] * x + rotation[axis, 1] * y + rotation[axis, 2] * z
            depth, hit_box, hit_axis = np.inf, 0, 0
            for box in range(len(boxes)):
                enter, leave, enter_axis, leave_axis = -np.inf, np.inf, 0, 0
                for axis in range(3):
                    a = (boxes[box, 0, axis] - origin[axis]) / ray[axis]
                    b = (boxes[box, 1, axis] - origin[axis]) / ray[axis]
                    if min(a, b) > enter:
                        enter, enter_axis = min(a, b), axis
                    if max(a, b) < leave:
                        leave, leave_axis = max(a, b), axis
                if box == 0:
                    depth, hit_axis = leave, leave_axis
                elif 0 < enter < min(leave, depth):
                    depth, hit_box, hit_axis = enter, box, enter_axis
            tile = (2 * hit_axis + (ray[hit_axis] > 0), hit_box)
            for k in range(2):
                axis = (hit_axis + 1 + k) % 3
                along = origin[axis] + depth * ray[axis] - boxes[hit_box, 0, axis]
                hits[k, row, column] = _TILE * tile[k] + 2 + texels * along
            hits[2, row, column] = depth * z
    return hits
