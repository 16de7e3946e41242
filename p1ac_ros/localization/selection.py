"""Which of the map's patches to look for in a frame: few views, and a good spread."""

import math

import numpy as np

from p1ac_ros.geometry.camera import Camera, focal_px, lens_of
from p1ac_ros.geometry.lens import project
from p1ac_ros.geometry.poses import invert
from p1ac_ros.geometry.small import (
    Mat3,
    Vec2,
    Vec3,
    apply,
    dot,
    load,
    load_pose,
    minus,
    plus,
    scaled,
    transposed,
)
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.settings import TrackingSettings
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1
from p1ac_ros.support.jit import inline, kernel

_MARGIN_PX = 6
_REGIONS = 4  # a side, for judging which part of the frame a view covers
_CELLS_PER_FEATURE = 4
_HALF_LIKENESS_ANGLE = math.radians(15)
_HALF_LIKENESS_LOG_ZOOM = math.log(1.5)
_MIN_LIKENESS = 0.03
_STRONG_CORNER = 4.0  # grey levels a pixel
# Keeping views and features that have just held spares decoding, and makes for steadier poses.
_KEPT_VIEW_BONUS = 1.3
_KEPT_FEATURE_BONUS = 2.0


def select_observations(
    index: MapIndex,
    camera: Camera,
    map_from_camera: Float2,
    held: Index1,
    settings: TrackingSettings,
) -> Index1:
    """Observations, ascending, that the camera should see. Those in `held` are favoured."""
    query = (
        lens_of(camera),
        invert(map_from_camera),
        focal_px(camera),
        camera.width,
        camera.height,
    )
    coverage = _coverage(*query, index.probes, index.view_centre, index.view_focal)
    coverage[index.map.observations.view[held]] *= _KEPT_VIEW_BONUS
    views = np.sort(_covering_views(coverage, settings.views)).tolist()
    if not views:
        return np.empty(0, np.int64)
    candidates = np.concatenate([index.observations_of(view) for view in views])
    strength = np.concatenate([index.decoded(view)[1] for view in views])
    merit = strength / (strength + _STRONG_CORNER)
    at = np.minimum(np.searchsorted(candidates, held), len(candidates) - 1)
    merit[at[candidates[at] == held]] *= _KEPT_FEATURE_BONUS
    cells, scores, in_block = _best_in_cells(
        *query,
        candidates,
        merit,
        index.observation_position,
        index.map.observations.view,
        index.view_centre,
        index.view_focal,
        _CELLS_PER_FEATURE * settings.features,
    )
    return np.sort(cells[np.lexsort((-scores, in_block))[: settings.features]])


@inline
def _sight(
    lens: Float1, pose: tuple[Mat3, Vec3], width: int, height: int, point: Vec3
) -> tuple[bool, Vec2]:
    x, y, z = plus(apply(pose[0], point), pose[1])
    (u, v), _ = project(lens, x / z, y / z)
    inside = _MARGIN_PX < u < width - 1 - _MARGIN_PX and _MARGIN_PX < v < height - 1 - _MARGIN_PX
    return inside and z > 0, (u, v)


@inline
def _likeness(pose: tuple[Mat3, Vec3], point: Vec3, view_centre: Vec3, focal_ratio: float) -> float:
    """From 1 down to 0, as a view sees the point from another direction or at another size."""
    centre = scaled(-1.0, apply(transposed(pose[0]), pose[1]))
    arm, view_arm = minus(point, centre), minus(point, view_centre)
    distance, view_distance = math.sqrt(dot(arm, arm)), math.sqrt(dot(view_arm, view_arm))
    chord2 = 2 - 2 * dot(arm, view_arm) / (distance * view_distance)
    zoom = math.log(focal_ratio * view_distance / distance)
    return 1 / (1 + chord2 / _HALF_LIKENESS_ANGLE**2 + (zoom / _HALF_LIKENESS_LOG_ZOOM) ** 2)


@kernel
def _coverage(
    lens: Float1,
    camera_from_map: Float2,
    focal: float,
    width: int,
    height: int,
    probes: Float3,
    view_centre: Float2,
    view_focal: Float1,
) -> Float2:
    """(V, regions): how well each view could supply each region of the frame."""
    pose = load_pose(camera_from_map)
    coverage = np.zeros((len(probes), _REGIONS * _REGIONS))
    for view in range(len(probes)):
        for k in range(probes.shape[1]):
            point = (probes[view, k, 0], probes[view, k, 1], probes[view, k, 2])
            visible, (u, v) = _sight(lens, pose, width, height, point)
            if visible:
                likeness = _likeness(pose, point, load(view_centre, view), focal / view_focal[view])
                region = int(v * _REGIONS / height) * _REGIONS + int(u * _REGIONS / width)
                if likeness > _MIN_LIKENESS:
                    coverage[view, region] += max(likeness - coverage[view, region], 0.0) / 2
    return coverage


@kernel
def _covering_views(coverage: Float2, limit: int) -> Index1:
    """Greedily; a region is worth less the better it is covered already."""
    covered, taken = np.zeros(coverage.shape[1]), np.zeros(len(coverage), np.bool_)
    for _ in range(limit):
        best, best_gain = -1, 0.0
        for view in range(len(coverage)):
            gain = 0.0
            for region in range(len(covered)):
                gain += coverage[view, region] / (1 + 4 * covered[region])
            if gain > best_gain and not taken[view]:
                best, best_gain = view, gain
        if best < 0:
            break
        taken[best] = True
        for region in range(len(covered)):
            covered[region] += coverage[best, region]
    return np.flatnonzero(taken)


@kernel
def _best_in_cells(
    lens: Float1,
    camera_from_map: Float2,
    focal: float,
    width: int,
    height: int,
    candidates: Index1,
    merit: Float1,
    position: Float2,
    view_of: Index1,
    view_centre: Float2,
    view_focal: Float1,
    cell_count: int,
) -> tuple[Index1, Float1, Index1]:
    """Each occupied cell's best observation, its score, and its rank in its 2x2 block of cells."""
    pose = load_pose(camera_from_map)
    side = math.sqrt(width * height / cell_count)
    blocks_across = int(width / side) // 2 + 1
    size = 4 * blocks_across * (int(height / side) // 2 + 1)
    winners, scores = np.empty(size, np.int64), np.zeros(size)
    for k in range(len(candidates)):
        point, view = load(position, candidates[k]), view_of[candidates[k]]
        visible, (u, v) = _sight(lens, pose, width, height, point)
        if visible:
            likeness = _likeness(pose, point, load(view_centre, view), focal / view_focal[view])
            column, row = int(u / side), int(v / side)
            cell = 4 * (row // 2 * blocks_across + column // 2) + row % 2 * 2 + column % 2
            if likeness > _MIN_LIKENESS and likeness * merit[k] > scores[cell]:
                winners[cell], scores[cell] = candidates[k], likeness * merit[k]
    ranks = np.zeros(size, np.int64)
    for cell in range(size):
        for other in range(cell - cell % 4, cell - cell % 4 + 4):
            ranks[cell] += scores[other] > scores[cell]
    occupied = np.flatnonzero(scores)
    return winners[occupied], scores[occupied], ranks[occupied]
