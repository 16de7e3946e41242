"""Which of the map's views to take an image's patches from: few, that cover it between them."""

import math

import numpy as np

from p1ac_ros.geometry.linalg import combine, dot, inverse_pose, load, load_pose, minus, transposed
from p1ac_ros.localization.alignment.visibility import (
    REGIONS,
    region_of,
    visible_pixel,
)
from p1ac_ros.localization.frames import CameraImage, Frame
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.maps.surfaces import chance_to_find
from p1ac_ros.support.arrays import Byte2, Float1, Float2, Index1, Mask1
from p1ac_ros.support.jit import kernel

_SHORTLIST = 64  # views: more finds distant ones that see the same, and takes longer
_SAMPLE = 48  # of a view's points: more judge its overlap with a frame better, and take longer
_COVERED = 3.0  # like views for a region are enough: more add little, and each must be decoded
_KEPT_BONUS = 1.3  # keeping a view spares decoding another, but passes over a slightly better one


def select_views(
    index: MapIndex, image: CameraImage, map_from_camera: Float2, kept: Index1, limit: int
) -> list[int]:
    """Up to `limit` views, ascending. Those in `kept` are favoured."""
    near, coverage = _shortlist(index, image, map_from_camera, kept, limit)
    return sorted(near[_covering(coverage, limit)].tolist())


def mapped_share(index: MapIndex, frame: Frame, map_from_rig: Float2) -> float:
    """From 0 to 1: how much of what the cameras would see there the map has, from a like view."""
    none = np.empty(0, np.int64)
    lists = (_shortlist(index, i, map_from_rig @ i.rig_from_camera, none, 0) for i in frame.images)
    return max(float(coverage.max(axis=0).mean()) for _, coverage in lists)


def _shortlist(
    index: MapIndex, image: CameraImage, map_from_camera: Float2, kept: Index1, limit: int
) -> tuple[Index1, Float2]:
    """Views, and their coverage. Only these have their points projected, so the size of the map
    hardly matters."""
    around = index.views_near(map_from_camera[:3, 3])
    distance = _distances(
        map_from_camera,
        around,
        kept,
        index.view_centre,
        index.view_axis,
        index.view_scene_distance,
        0.5 / image.breadth,
    )
    count = round(_SHORTLIST * math.sqrt(image.breadth)) + limit
    nearest = np.argpartition(distance, min(count, len(distance) - 1))[:count]
    near, bonus = around[nearest], np.where(distance[nearest] == 0, _KEPT_BONUS, 1.0)
    index.read(near)
    seen = image.lens, map_from_camera, image.usable
    return near, _coverage(*seen, near, bonus, index.view_start, index.view_centre, *index.surfaces)


@kernel
def _distances(
    map_from_camera: Float2,
    views: Index1,
    kept: Index1,
    centre: Float2,
    axis: Float2,
    scene_distance: Float1,
    reach: float,
) -> Float1:
    """Between the spots that each view and the camera look at, from whichever side.

    Those lie `reach` scene distances ahead. It is zero for the views that are `kept`.
    """
    rotation, position = load_pose(map_from_camera)
    distances = np.empty(len(views))
    for row, view in enumerate(views):
        shift = minus(load(centre, view), position)
        turn = minus(load(axis, view), transposed(rotation)[2])
        apart = combine(1 / scene_distance[view], shift, reach, turn)
        distances[row] = dot(apart, apart)
    last = -1
    for view in kept:
        if view != last:
            last = view
            for row in range(len(views)):
                if views[row] == view:
                    distances[row] = 0
    return distances


@kernel
def _coverage(
    lens: Float1,
    map_from_camera: Float2,
    usable: Byte2,
    views: Index1,
    bonus: Float1,
    view_start: Index1,
    view_centre: Float2,
    position: Float2,
    normal: Float2,
    depth_error: Float2,
    is_flat: Mask1,
) -> Float2:
    """(views, regions): how well each view could supply each region of the image."""
    pose = load_pose(map_from_camera)
    camera_from_map, (height, width) = inverse_pose(pose), usable.shape
    coverage = np.zeros((len(views), REGIONS * REGIONS))
    for row, view in enumerate(views):
        start, stop, origin = view_start[view], view_start[view + 1], load(view_centre, view)
        for k in range(start, stop, (stop - start) // _SAMPLE + 1):
            visible, (u, v) = visible_pixel(lens, camera_from_map, usable, load(position, k))
            if visible:
                value = (
                    chance_to_find(position, normal, depth_error, is_flat, k, pose[1], origin) ** 2
                )
                region = region_of(u, v, width, height)
                coverage[row, region] += max(bonus[row] * value - coverage[row, region], 0.0) / 2
    return coverage


@kernel
def _covering(coverage: Float2, limit: int) -> Mask1:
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
        if best < 0 or covered.mean() > _COVERED:
            break
        taken[best] = True
        for region in range(len(covered)):
            covered[region] += coverage[best, region]
    return taken
