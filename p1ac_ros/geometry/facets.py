"""Pinhole cameras that together see what a wide lens sees, from its centre."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.camera import MAX_NORMALIZED_ANGLE, Camera, focal_px, to_bearings
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index2
from p1ac_ros.support.errors import InputError

# From a facet's axis to its side: what it answers for, and how far it may go to overlap the next.
# Wider facets are fewer, but spend their pixels on stretched edges. A cube's faces need 45 degrees.
_HALF_WIDTH, _MAX_HALF_WIDTH, _OVERLAP = np.radians([46, 50, 3])
_COVERED = 0.99  # of the image: its very corners are not worth another facet
_MAX_FISHEYE_ANGLE = math.radians(125)  # a model goes on past the glass
_TURNS_DEG = range(15, 91, 5)
_SAMPLES = 128  # along each side of the image


@dataclass(frozen=True, eq=False)
class Facet:
    camera: Camera
    lens_from_facet: Float2  # a rotation


@lru_cache(16)
def facets_of(camera: Camera) -> tuple[Facet, ...]:
    """As few as will do, each with the resolution of the lens's middle."""
    rays = _seen_rays(camera)

    def widest(turns: Float3) -> float:
        return float(np.quantile(_reaches(rays[::5], turns).min(axis=0), _COVERED))

    best = (min(map(_rotations, equals), key=widest) for equals in _layouts())
    turns = next(each for each in best if widest(each) <= _HALF_WIDTH)
    if len(turns) == 1:
        return (front_facet(camera),)
    nearest = _reaches(rays, turns).argmin(axis=0)
    return tuple(
        _facet(camera, turn, rays, rays[nearest == number])
        for number, turn in enumerate(turns)
        if np.mean(nearest == number) > (1 - _COVERED) / len(turns)
    )


@lru_cache(16)
def front_facet(camera: Camera) -> Facet:
    """As much as one facet with the lens's own axes can show."""
    rays = _seen_rays(camera)
    return _facet(camera, np.eye(3), rays, rays)


def side_angle(camera: Camera) -> float:
    """How far from its axis the lens sees, along the image's longer side."""
    last = np.array([camera.width, camera.height]) - 1
    pixels = np.tile(np.clip((camera.cx, camera.cy), 0, last), (_SAMPLES, 1))
    pixels[:, last.argmax()] = np.linspace(0, last.max(), _SAMPLES)
    return math.acos(max(np.nanmin(to_bearings(camera, pixels)[0][:, 2], initial=1), -1))


@lru_cache(16)
def sampled_rays(camera: Camera) -> tuple[Index2, Float2]:
    """Pixels all over the image that have a ray, and those rays."""
    steps = np.linspace(0, (camera.width - 1, camera.height - 1), _SAMPLES).round().astype(np.int64)
    pixels = np.stack(np.meshgrid(*steps.T), axis=-1).reshape(-1, 2)
    rays = to_bearings(camera, pixels)[0]
    has_ray = np.isfinite(rays[:, 2])
    return pixels[has_ray], rays[has_ray]


def _seen_rays(camera: Camera) -> Float2:
    """Without a fisheye's corners, which are mostly black."""
    rays = sampled_rays(camera)[1]
    if camera.model != "equirectangular":
        edge = np.clip(side_angle(camera), MAX_NORMALIZED_ANGLE, _MAX_FISHEYE_ANGLE)
        rays = rays[rays[:, 2] >= math.cos(edge)]
    if not (rays[:, 2] > 0).any():
        raise InputError(f"the {camera.model} lens sees nothing ahead; is it calibrated?")
    return rays


def _layouts() -> Iterator[list[list[tuple[int, int]]]]:
    """Those of one facet, of two and so on. A facet is turned by a yaw and a pitch, in degrees."""
    across, down = [[(-a, 0), (a, 0)] for a in _TURNS_DEG], [[(0, -a), (0, a)] for a in _TURNS_DEG]
    ahead, ring = [(0, 0)], [(0, 0), (90, 0), (180, 0), (-90, 0)]
    yield [ahead]
    yield across + down
    yield [ahead + pair for pair in across + down]
    squares = [(a, b) for a in (25, 35, 45) for b in (20, 30, 40)]
    yield [ring, *([(-a, -b), (a, -b), (-a, b), (a, b)] for a, b in squares)]
    yield [ahead + sides + others for sides, others in zip(across, down, strict=True)]
    yield [ring + down[-1]]


def _rotations(layout: list[tuple[int, int]]) -> Float3:
    return np.asarray(Rotation.from_euler("YX", layout, degrees=True).as_matrix())


def _reaches(rays: Float2, turns: Float3) -> Float2:
    """(facets, rays): half the width of a square facet that just shows the ray."""
    x, y, z = np.moveaxis(rays @ turns, -1, 0)
    return np.asarray(np.arctan2(np.maximum(np.abs(x), np.abs(y)), z))


def _facet(camera: Camera, turn: Float2, seen: Float2, own: Float2) -> Facet:
    """Around its `own` rays, and overlapping where the lens has `seen` more."""
    (own_low, own_high), (low, high) = _bounds(own @ turn), _bounds(seen @ turn)
    angles = np.maximum(own_low - _OVERLAP, low), np.minimum(own_high + _OVERLAP, high)
    focal = focal_px(camera)
    first, last = np.rint(focal * np.tan(np.clip(angles, -_MAX_HALF_WIDTH, _MAX_HALF_WIDTH)))
    width, height = (last - first + 1).astype(int).tolist()
    return Facet(Camera(width, height, focal, focal, -first[0], -first[1]), turn)


def _bounds(rays: Float2) -> tuple[Float1, Float1]:
    ahead = rays[rays[:, 2] > 0]
    angles = np.arctan2(ahead[:, :2], ahead[:, 2:])
    return angles.min(axis=0), angles.max(axis=0)
