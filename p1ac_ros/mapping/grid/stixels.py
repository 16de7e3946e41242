"""How far the floor reaches in each direction of a view, by the views around it.

A column shows floor up to the foot of something upright, a stixel, and that from there to the
horizon. Each distance of the foot predicts the column in the other views. Where several fit, as on
plain ground or along a skirting board, the nearest is taken: free means seen to be free.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import cv2
import numpy as np
from scipy.ndimage import minimum_filter1d, uniform_filter1d
from scipy.spatial import KDTree

from p1ac_ros.geometry.camera import focal_px, project_points, to_bearings
from p1ac_ros.mapping.grid.occupancy import MAX_RANGE, Fan
from p1ac_ros.mapping.workers import Workers
from p1ac_ros.maps.contents import View
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1, Single2
from p1ac_ros.support.jit import inline, optional_kernel

#: Radians of azimuth, and slope, from one sample to the next. Finer sees farther, more slowly.
STEP = 1 / 230

_MAX_TURN, _SLOPES = math.radians(80), (8 * STEP, 1.2)
_DARK = 20.0  # grey levels: keeps noise from passing for contrast

# In heights of the camera: the other views' distances, that of the ground which they are to see,
# and that up to which the floor is seen steeply enough.
_BASELINES, _AHEAD, _REACH = (0.4, 1.0, 2.5), 5.0, 10.0
_SIDE = 0.35  # radians: that ground lies so far to the left, and to the right
_FINEST = 0.04  # metres between distances
_TRUNCATION = 12.0  # percent of contrast, for what another view has hidden
_COLUMNS = 9  # share their costs: more miss thin legs, and fewer let rays leak through walls
# A distance fits if it costs at most this much more than the best. Less frees more, also wrongly.
_TOLERANCE = 25.0
_SHARP = 1.3  # the ratio of the distances that fit, up to which a foot is known to be there
_CACHED_VIEWS, _IN_FLIGHT = 128, 16


class Cylinder(NamedTuple):
    #: Local contrast in percent, by azimuth and by slope downwards; NaN outside the image.
    samples: Single2
    #: x and y, the height above the floor, and the azimuth of the middle.
    place: Float1

    @property
    def azimuths(self) -> Float1:
        count = len(self.samples)
        return np.asarray(self.place[3] + STEP * (np.arange(count) - count // 2))


def cylinder_of(view: View, floor: float) -> Cylinder:
    camera, pose = view.camera, view.map_from_camera
    last, middle = np.array([camera.width, camera.height]) - 1, math.atan2(pose[1, 2], pose[0, 2])
    outline = to_bearings(camera, np.indices((3, 3)).reshape(2, -1).T * last / 2)[0]
    x, y, z = pose[:3, :3] @ outline.T
    turn = np.nanmax(np.abs(np.angle((x + 1j * y) * np.exp(-1j * middle))))
    half, steepest = int(min(turn, _MAX_TURN) / STEP), np.nanmax(-z / np.hypot(x, y))
    azimuths, slopes = np.meshgrid(
        middle + STEP * np.arange(-half, half + 1),
        np.arange(0, np.clip(steepest, *_SLOPES), STEP),
        indexing="ij",
    )
    rays = np.stack([np.cos(azimuths), np.sin(azimuths), -slopes], axis=2).reshape(-1, 3)
    pixels = project_points(camera, rays @ pose[:3, :3]).reshape(*slopes.shape, 2)
    columns, rows = np.nan_to_num(pixels, nan=-1).astype(np.float32).transpose(2, 0, 1)
    contrast = _contrast(view, max(focal_px(camera) * STEP, 1))
    samples = cv2.remap(contrast, columns, rows, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
    samples[(columns < 0) | (rows < 0) | (columns > last[0]) | (rows > last[1])] = np.nan
    return Cylinder(samples, np.array([*pose[:2, 3], pose[2, 3] - floor, middle]))


def _contrast(view: View, sample_px: float) -> Single2:
    """A band of the logarithm, which another exposure leaves as it is."""
    grey = cv2.GaussianBlur(view.image().astype(np.float32), (0, 0), sample_px / 2)
    grey = 100 * np.log(grey + _DARK)
    small = cv2.resize(grey, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)
    around = cv2.resize(cv2.GaussianBlur(small, (0, 0), 2 * sample_px), grey.shape[::-1])
    return np.asarray(grey - around, np.float32)


def stixel_fans(views: Sequence[View], floor: float, workers: Workers) -> Iterator[Fan]:
    poses = np.array([view.map_from_camera for view in views])
    tree = KDTree(poses[:, :2, 3])
    cylinder = lru_cache(_CACHED_VIEWS)(lambda number: cylinder_of(views[number], floor))

    def prepare(number: int) -> Callable[[], Fan]:
        height = poses[number, 2, 3] - floor
        near = tree.query_ball_point(poses[number, :2, 3], 1.5 * _BASELINES[-1] * height)
        others = _others(poses, number, np.array(near), height)
        return partial(_fan, cylinder(number), list(map(cylinder, others)))

    return workers.each("Finding the floor", range(len(views)), prepare, _IN_FLIGHT)


def _others(poses: Float3, number: int, near: Index1, height: float) -> list[int]:
    """For each baseline, the two views that best show the ground to either side."""
    centres, axes = (poses[:, :2, column] @ [1, 1j] for column in (3, 2))
    apart = np.linalg.norm(poses[near, :3, 3] - poses[number, :3, 3], axis=1) / height + 1e-9
    others = set[int]()
    for side in (-_SIDE, _SIDE):
        ground = centres[number] + _AHEAD * height * np.exp(1j * (np.angle(axes[number]) + side))
        aside = np.maximum(np.abs(np.angle((ground - centres[near]) * axes[near].conj())), _SIDE)
        for baseline in _BASELINES:
            misses = np.abs(np.log(apart / baseline)) + 4 * (aside - _SIDE)
            others.update(near[np.argsort(misses)[: min(2, np.sum(misses < 1))]].tolist())
    return sorted(others)


def _fan(own: Cylinder, others: Sequence[Cylinder]) -> Fan:
    height = own.place[2]
    distances, reach = _distances(height, own.samples.shape[1]), min(_REACH * height, MAX_RANGE)
    costs, counts = np.zeros((len(own.samples), len(distances))), np.zeros(len(own.samples))
    for other in others:
        more = _costs(*own, *other, distances)
        costs, counts = costs + more, counts + more.any(axis=1)
    costs = uniform_filter1d(costs / np.maximum(counts, 1)[:, None], _COLUMNS, axis=0)
    fits = costs <= costs.min(axis=1, keepdims=True) + _TOLERANCE
    nearest = minimum_filter1d(fits.argmax(axis=1), 3)
    lengths = np.where(nearest > 0, distances[nearest], 0)
    farthest = distances[::-1][fits[:, ::-1].argmax(axis=1)]
    is_hit = (farthest < _SHARP * lengths) & (lengths < reach)
    return Fan.of(own.place[:2], own.azimuths, np.minimum(lengths, reach), is_hit)


def _distances(height: float, rows: int) -> Float1:
    """From the image's lower edge on, a few centimetres or else one row apart."""
    distances = [height / (rows * STEP)]
    while (last := distances[-1]) < 2 * MAX_RANGE:
        distances.append(last + max(_FINEST, last**2 * STEP / height))
    return np.array(distances)


@optional_kernel
def _costs(
    own: Single2, place: Float1, other: Single2, other_place: Float1, distances: Float1
) -> Float2:
    """For each azimuth and distance, by how much a stixel there fits worse than floor does."""
    columns, rows = own.shape
    costs, as_floor = np.zeros((columns, len(distances))), np.empty(rows)
    height, other_height = place[2], other_place[2]
    x, y = place[0] - other_place[0], place[1] - other_place[1]
    cos, sin = math.cos(other_place[3]), math.sin(other_place[3])
    start = cos * x + sin * y, cos * y - sin * x  # all is on the other view's axes
    for column in range(columns):
        azimuth = place[3] - other_place[3] + STEP * (column - columns // 2)
        way = math.cos(azimuth), math.sin(azimuth)
        for row in range(rows):
            at, distance = _seen(start, way, height / (STEP * max(row, 0.1)), len(other))
            as_floor[row] = _difference(own[column, row], other, at, other_height / distance / STEP)
        for k, foot in enumerate(distances):
            at, distance = _seen(start, way, foot, len(other))
            horizon, total = (other_height - height) / distance / STEP, 0.0
            for row in range(min(int(height / foot / STEP) + 1, rows)):
                upright = _difference(own[column, row], other, at, horizon + row * foot / distance)
                excess = upright - as_floor[row]
                total += 0.0 if np.isnan(excess) else excess
            costs[column, k] = total
    return costs


@inline
def _seen(
    start: tuple[float, float], way: tuple[float, float], length: float, columns: int
) -> tuple[float, float]:
    """The other view's column of a place along the ray, and its distance from there."""
    x, y = start[0] + length * way[0], start[1] + length * way[1]
    return math.atan2(y, x) / STEP + columns // 2, math.sqrt(x * x + y * y)


@inline
def _difference(value: float, other: Single2, column: float, row: float) -> float:
    if not (0 <= column < other.shape[0] - 1 and 0 <= row < other.shape[1] - 1):
        return math.nan
    i, j = int(column), int(row)
    a, b = column - i, row - j
    left = other[i, j] + b * (other[i, j + 1] - other[i, j])
    right = other[i + 1, j] + b * (other[i + 1, j + 1] - other[i + 1, j])
    difference = abs(left + a * (right - left) - value)
    return _TRUNCATION if difference > _TRUNCATION else difference
