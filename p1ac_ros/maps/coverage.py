"""Where, and looking which way, a camera is likely to get a fix.

The constants were chosen to agree with the localizer; docs/evaluation.md has the figures.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.camera import Camera, to_normalized
from p1ac_ros.geometry.correspondences import homogeneous
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Array, Float1, Float2, Index1, unit_rows

HEADINGS = 12

# An observation serves a camera that sees its point within this angle and ratio of distances, and
# a fix needs such points in this share of the image. Looser values promise fixes that do not come,
# and tighter ones miss some that do.
_MIN_COSINE, _MAX_ZOOM, _MIN_SHARE = math.cos(math.radians(60)), 2.0, 0.4
_PATCH = math.radians(10)  # of the sphere around a camera, that one point stands for
_AROUND = round(math.tau / _PATCH)
_RAYS = 8  # along each side of the image
_VOXEL = 0.1  # of a point's distance: larger is quicker, and leaves patches empty
_PLACES = 28  # along the longer side: more show finer gaps, in smaller rosettes


@dataclass(frozen=True, eq=False)
class Coverage:
    places: Float2  # (N, 2): the middles of a grid's cells, on the plan's axes
    spacing: float
    has_fix: Array  # (N, HEADINGS), from the plan's first axis towards its second


class FixPredictor:
    """For a camera like that of the nearest view, and tilted as it is. It knows of no walls."""

    def __init__(self, described: OrientedPointMap, map_from_plan: Float2) -> None:
        """`map_from_plan` is a rotation. Places are in the plan's frame, whose z is up."""
        poses = map_from_plan.T @ np.array([view.map_from_camera[:3] for view in described.views])
        self.centres = poses[:, :, 3]
        self._views, self._turns, self._tree = (
            described.views,
            poses[:, :, :3],
            KDTree(self.centres[:, :2]),
        )
        self._origin = self.centres.mean(axis=0)  # keeps the squares below exact
        seen = described.observations
        points = (described.positions @ map_from_plan - self._origin)[seen.point]
        arms = points - (self.centres - self._origin)[seen.view]
        distances = np.maximum(np.linalg.norm(arms, axis=1), 1e-9)
        self.scene_distance = float(np.median(distances))
        rays = arms / distances[:, None]
        rows = _distinct(points, rays, distances)
        self._points, self._rays, self._distances = points[rows], rays[rows], distances[rows]
        self._reach = ((self._points**2).sum(axis=1) - (_MAX_ZOOM * self._distances) ** 2) / 2

    def has_fix(self, place: Float1, headings: Float1) -> Array:
        """For each heading in radians, at an x and y and at the nearest view's height."""
        view = int(self._tree.query(place)[1])
        has_point = self._patches_seen(np.append(place, self.centres[view, 2]) - self._origin)
        turn = self._turns[view]
        rays = _image_rays(self._views[view].camera) @ turn.T
        # The image's top gives the heading of a camera that looks straight down.
        ahead = turn[:, 2] + turn[2, 2] * turn[:, 1]
        yaws = np.outer(headings - math.atan2(ahead[1], ahead[0]), (0, 0, 1))
        turned = rays @ Rotation.from_rotvec(yaws).as_matrix().swapaxes(1, 2)
        return np.asarray(has_point[_patch_of(turned)].mean(axis=1) >= _MIN_SHARE)

    def _patches_seen(self, centre: Float1) -> Array:
        # |point - centre| < zoom x distance, as one product over the whole map.
        near = np.flatnonzero(self._points @ centre > self._reach + centre @ centre / 2)
        arms = self._points.take(near, axis=0) - centre
        lengths = np.sqrt(np.einsum("ij,ij->i", arms, arms))
        is_alike = (
            np.einsum("ij,ij->i", arms, self._rays.take(near, axis=0)) > _MIN_COSINE * lengths
        )
        is_alike &= _MAX_ZOOM * lengths > self._distances[near]
        has_point = np.zeros(_AROUND**2, bool)
        has_point[_patch_of(arms.compress(is_alike, axis=0) / lengths[is_alike, None])] = True
        return has_point


def coverage(described: OrientedPointMap, map_from_plan: Float2) -> Coverage:
    predictor = FixPredictor(described, map_from_plan)
    centres, distance = predictor.centres[:, :2], predictor.scene_distance
    first, last = centres.min(axis=0), centres.max(axis=0)
    # Out to the walls, but not to a distant skyline.
    low, high = np.percentile(described.positions @ map_from_plan[:, :2], [0.5, 99.5], axis=0)
    low = np.clip(low, first - 1.5 * distance, first - distance / 4)
    high = np.clip(high, last + distance / 4, last + 1.5 * distance)
    spacing = float((high - low).max() / _PLACES)
    sides = (
        np.arange(start, end + spacing / 2, spacing) for start, end in zip(low, high, strict=True)
    )
    places = np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, 2)
    # A cell is judged at a view if it holds one, or a large site's corridors would slip through.
    nearest = centres[KDTree(centres).query(places, p=np.inf)[1]]
    judged = np.where(np.abs(nearest - places).max(axis=1)[:, None] <= spacing / 2, nearest, places)
    headings = np.arange(HEADINGS) * math.tau / HEADINGS
    return Coverage(places, spacing, np.array([predictor.has_fix(p, headings) for p in judged]))


def _distinct(points: Float2, rays: Float2, distances: Float1) -> Index1:
    """One of the observations that are alike, so that the work follows the site, not the views."""
    octaves = np.rint(np.log2(distances))
    keys = octaves.astype(np.int64)
    for column in (*(points.T / (_VOXEL * 2**octaves)), *(2 * rays.T)):
        keys = keys * 1_000_003 + np.rint(column).astype(np.int64)  # a hash: it may overflow
    return np.asarray(np.unique(keys, return_index=True)[1])


def _image_rays(camera: Camera) -> Float2:
    steps = (np.arange(_RAYS) + 0.5) / _RAYS
    pixels = np.stack(np.meshgrid(steps * camera.width, steps * camera.height), axis=-1)
    rays = homogeneous(to_normalized(camera, pixels.reshape(-1, 2))[0])
    return unit_rows(rays[np.isfinite(rays).all(axis=1)])


def _patch_of(rays: Array) -> Array:
    """Patches of about equal size, in rings of latitude."""
    ring = np.floor(np.arccos(np.clip(rays[..., 2], -1, 1)) / _PATCH)
    around = (np.arctan2(rays[..., 1], rays[..., 0]) + np.pi) * np.abs(
        np.sin((ring + 0.5) * _PATCH)
    )
    return np.asarray(ring * _AROUND + np.floor(around / _PATCH)).astype(np.int64)
