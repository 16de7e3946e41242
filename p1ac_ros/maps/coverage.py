"""Where, and looking which way, a camera is likely to get a fix.

It adds up the chances that the tracker goes by.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.camera import Camera, lens_of
from p1ac_ros.geometry.linalg import load, minus
from p1ac_ros.geometry.projection import project_all
from p1ac_ros.maps.open_ground import OpenGround
from p1ac_ros.maps.oriented_point_map import OrientedPointMap, parts_of
from p1ac_ros.maps.surfaces import Surfaces, chance_to_find
from p1ac_ros.support.arrays import Array, Float1, Float2, Index1, Mask1
from p1ac_ros.support.jit import optional_kernel

HEADINGS = 12

# A fix needs patches of this chance in all, one for each bin of directions. Less promises fixes
# that do not come, and more misses some that do. Chosen on five rendered second visits.
_MIN_PATCHES = 6.0
_AROUND = 120  # bins, each as large as a patch of an ordinary camera
# A point is in sight up to this many times the open ground's range, since rays stop short of it.
_BEYOND = 1.3
_SURE_VIEWS = 6  # of a point on no plane: with fewer it may be a wrong one, behind a wall
_FURTHEST = 6.0  # times its view's distance, a patch is still worth a look
_VOXEL = 0.04  # of a point's distance: larger is quicker, and leaves bins empty
_PLACES = 28  # more show finer gaps, in smaller rosettes


@dataclass(frozen=True, eq=False)
class Coverage:
    places: Float2  # (N, 2): the middles of a grid's cells on the plan's axes, row by row
    spacing: float
    has_fix: Array  # (N, HEADINGS), from the plan's first axis towards its second
    is_open: Mask1  # the views have looked across that place


class FixPredictor:
    """For a camera like that of the nearest view, and tilted as it is, that is being tracked."""

    def __init__(self, described: OrientedPointMap, map_from_plan: Float2) -> None:
        """`map_from_plan` is a rotation. Places are in the plan's frame, whose z is up."""
        parts, seen = parts_of(described), described.observations
        poses = map_from_plan.T @ parts.catalogue.map_from_view[:, :3]
        self.centres, self._turns = poses[:, :, 3], poses[:, :, :3]
        self._cameras, self._tree = parts.catalogue.cameras, KDTree(self.centres[:, :2])
        by_view = (Surfaces.of(parts, v, parts.keypoints(v).point) for v in range(len(poses)))
        *vectors, is_flat = map(np.concatenate, zip(*by_view, strict=True))
        points, normals, errors = (each @ map_from_plan for each in vectors)
        origins = self.centres[seen.view]
        distances = np.maximum(np.linalg.norm(points - origins, axis=1), 1e-9)
        self.scene_distance = float(np.median(distances))
        is_sure = is_flat | (np.bincount(seen.point)[seen.point] >= _SURE_VIEWS)
        rays = origins[is_sure], points[is_sure], normals[is_sure]
        self._ground = OpenGround.of(*rays, self.scene_distance)
        rows = _distinct(points, (points - origins) / distances[:, None], distances)
        self._surfaces = Surfaces(points[rows], normals[rows], errors[rows], is_flat[rows])
        self._origins, self._reach = origins[rows], _FURTHEST * distances[rows]

    def is_open(self, place: Float1) -> bool:
        return bool(self._ground.ranges(place, 1)[0])

    def has_fix(self, place: Float1, headings: Float1) -> Array:
        """For each heading in radians, at an x and y and at the nearest view's height."""
        view = int(self._tree.query(place)[1])
        centre, turn = np.append(place, self.centres[view, 2]), self._turns[view]
        ranges = _BEYOND * self._ground.ranges(place, _AROUND)
        chances, arms = _best_in_bins(*self._surfaces, self._origins, self._reach, centre, ranges)
        chances, arms = chances[chances > 0], arms[chances > 0]
        # The image's top gives the heading of a camera that looks straight down.
        ahead = turn[:, 2] + turn[2, 2] * turn[:, 1]
        yaws = np.outer(headings - math.atan2(ahead[1], ahead[0]), (0, 0, 1))
        turns = Rotation.from_rotvec(yaws).as_matrix() @ turn
        shown = np.array([_is_shown(self._cameras[view], arms @ each) for each in turns])
        return np.asarray(shown @ chances >= _MIN_PATCHES)


def coverage(described: OrientedPointMap, map_from_plan: Float2, count: int = _PLACES) -> Coverage:
    """At `count` places along the longer side."""
    predictor = FixPredictor(described, map_from_plan)
    centres, distance = predictor.centres[:, :2], predictor.scene_distance
    first, last = centres.min(axis=0), centres.max(axis=0)
    # Out to the walls, but not to a distant skyline.
    low, high = np.percentile(described.positions @ map_from_plan[:, :2], [0.5, 99.5], axis=0)
    low = np.clip(low, first - 1.5 * distance, first - distance / 4)
    high = np.clip(high, last + distance / 4, last + 1.5 * distance)
    spacing = float((high - low).max() / count)
    sides = (
        np.arange(start, end + spacing / 2, spacing) for start, end in zip(low, high, strict=True)
    )
    places = np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, 2)
    # A cell is judged at a view if it holds one, or a large site's corridors would slip through.
    nearest = centres[KDTree(centres).query(places, p=np.inf)[1]]
    judged = np.where(np.abs(nearest - places).max(axis=1)[:, None] <= spacing / 2, nearest, places)
    headings = np.arange(HEADINGS) * math.tau / HEADINGS
    has_fix = np.array([predictor.has_fix(place, headings) for place in judged])
    return Coverage(places, spacing, has_fix, np.array(list(map(predictor.is_open, judged))))


def _distinct(points: Float2, rays: Float2, distances: Float1) -> Index1:
    """One of the observations that are alike, so that the work follows the site, not the views."""
    octaves = np.rint(np.log2(distances))
    keys = octaves.astype(np.int64)
    for column in (*(points.T / (_VOXEL * 2**octaves)), *(2 * rays.T)):
        keys = keys * 1_000_003 + np.rint(column).astype(np.int64)  # a hash: it may overflow
    return np.asarray(np.unique(keys, return_index=True)[1])


def _is_shown(camera: Camera, arms: Float2) -> Mask1:
    pixels = project_all(lens_of(camera), arms)[0]
    return np.asarray(((pixels >= 0) & (pixels < (camera.width, camera.height))).all(axis=1))


@optional_kernel
def _best_in_bins(
    position: Float2,
    normal: Float2,
    depth_error: Float2,
    is_flat: Mask1,
    origins: Float2,
    reach: Float1,
    place: Float1,
    ranges: Float1,
) -> tuple[Float1, Float2]:
    """In each bin of azimuth and elevation the best chance of a patch in sight, and its arm."""
    centre, side = (place[0], place[1], place[2]), math.tau / _AROUND
    chances, arms = np.zeros(_AROUND**2), np.zeros((_AROUND**2, 3))
    for row in range(len(position)):
        x, y, z = minus(load(position, row), centre)
        level = math.sqrt(x * x + y * y)
        if not level < reach[row]:
            continue
        around = (math.atan2(y, x) + math.pi) / side
        if level < ranges[int(around) % _AROUND]:
            up = math.atan2(z, level)
            k = int((up + math.pi / 2) / side) * _AROUND + int(around * math.cos(up)) % _AROUND
            origin = load(origins, row)
            chance = chance_to_find(position, normal, depth_error, is_flat, row, centre, origin)
            if chance > chances[k]:
                chances[k], arms[k, 0], arms[k, 1], arms[k, 2] = chance, x, y, z
    return chances, arms
