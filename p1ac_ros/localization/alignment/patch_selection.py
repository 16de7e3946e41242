"""Which of the map's patches to look for in an image: a budget of strong ones, well spread."""

import math

import numpy as np

from p1ac_ros.geometry.linalg import inverse_pose, load, load_pose
from p1ac_ros.localization.alignment.view_selection import select_views
from p1ac_ros.localization.alignment.visibility import visible_pixel
from p1ac_ros.localization.frames import CameraImage
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.maps.surfaces import chance_to_find
from p1ac_ros.support.arrays import Byte2, Float1, Float2, Index1, Mask1
from p1ac_ros.support.jit import kernel
from p1ac_ros.support.timing import timed

_CELLS_PER_FEATURE = 4  # fewer spread the patches more evenly, but leave the budget unfilled
_STRONG_CORNER = 4.0  # grey levels a pixel; more puts a sharp patch before a similar view's
_KEPT_BONUS = 2.0  # for last frame's inliers: more rides out occlusion, but renews patches later
# While this share is kept, only every third other patch is looked at: faster, but slower to renew.
_STEADY_SHARE, _STEADY_STRIDE = 0.7, 3


@timed("select")
def select_patches(
    index: MapIndex,
    image: CameraImage,
    map_from_camera: Float2,
    kept: Index1,
    features: int,
    most_views: int,
) -> tuple[Index1, Float2, Float1]:
    """Observations, ascending, with their pixels and chances to be found. `kept` are favoured."""
    kept_views = index.observation_view[kept]
    views = select_views(index, image, map_from_camera, kept_views, most_views)
    observations, order = _best_in_cells(
        image.lens,
        map_from_camera,
        image.usable,
        np.array(views, np.int64),
        np.concatenate([np.empty(0), *(index.decoded(view)[1] for view in views)]),
        np.sort(kept),
        index.view_start,
        index.view_centre,
        *index.surfaces,
        _CELLS_PER_FEATURE * features,
        _STEADY_STRIDE if len(kept) > _STEADY_SHARE * features else 1,
    )
    chosen = np.sort(observations[np.argsort(order)[:features]])
    return still_visible(index, image, map_from_camera, chosen)


def still_visible(
    index: MapIndex, image: CameraImage, map_from_camera: Float2, observations: Index1
) -> tuple[Index1, Float2, Float1]:
    """The same, of an earlier selection."""
    seen, views = (image.lens, map_from_camera, image.usable), index.observation_view
    return _visible(*seen, observations, views, index.view_centre, *index.surfaces)


@kernel
def _visible(
    lens: Float1,
    map_from_camera: Float2,
    usable: Byte2,
    rows: Index1,
    view_of: Index1,
    view_centre: Float2,
    position: Float2,
    normal: Float2,
    depth_error: Float2,
    is_flat: Mask1,
) -> tuple[Index1, Float2, Float1]:
    pose, count = load_pose(map_from_camera), 0
    camera_from_map, chances = inverse_pose(pose), np.empty(len(rows))
    kept, pixels = np.empty(len(rows), np.int64), np.empty((len(rows), 2))
    for row in rows:
        is_visible, pixel = visible_pixel(lens, camera_from_map, usable, load(position, row))
        kept[count], (pixels[count, 0], pixels[count, 1]) = row, pixel
        origin = load(view_centre, view_of[row])
        chances[count] = chance_to_find(
            position, normal, depth_error, is_flat, row, pose[1], origin
        )
        count += is_visible
    return kept[:count], pixels[:count], chances[:count]


@kernel
def _best_in_cells(
    lens: Float1,
    map_from_camera: Float2,
    usable: Byte2,
    views: Index1,
    strength: Float1,
    kept: Index1,
    view_start: Index1,
    view_centre: Float2,
    position: Float2,
    normal: Float2,
    depth_error: Float2,
    is_flat: Mask1,
    cell_count: int,
    stride: int,
) -> tuple[Index1, Float1]:
    """Each occupied cell's best observation, and a key that puts the best of each 2x2
    block of cells before all the second best. `strength` runs through the views' observations."""
    pose = load_pose(map_from_camera)
    camera_from_map, (height, width) = inverse_pose(pose), usable.shape
    side = math.sqrt(width * height / cell_count)
    blocks_across = int(width / side) // 2 + 1
    size = 4 * blocks_across * (int(height / side) // 2 + 1)
    winners, scores = np.empty(size, np.int64), np.zeros(size)
    k, next_kept, turn = -1, 0, kept.sum() % stride  # other ones in each frame
    for view in views:
        origin = load(view_centre, view)
        for row in range(view_start[view], view_start[view + 1]):
            while next_kept < len(kept) and kept[next_kept] < row:
                next_kept += 1
            k, turn = k + 1, turn - 1 if turn else stride - 1
            is_kept = next_kept < len(kept) and kept[next_kept] == row
            if turn and not is_kept:
                continue
            merit = strength[k] / (strength[k] + _STRONG_CORNER) * (_KEPT_BONUS if is_kept else 1)
            visible, (u, v) = visible_pixel(lens, camera_from_map, usable, load(position, row))
            if not visible:
                continue
            across, down = int(u / side), int(v / side)
            cell = 4 * (down // 2 * blocks_across + across // 2) + down % 2 * 2 + across % 2
            if merit > scores[cell]:
                merit *= (
                    chance_to_find(position, normal, depth_error, is_flat, row, pose[1], origin)
                    ** 2
                )
                if merit > scores[cell]:
                    winners[cell], scores[cell] = row, merit
    order, count = np.empty(size), 0
    for cell in range(size):
        if scores[cell] > 0:
            rank = 0
            for other in range(cell - cell % 4, cell - cell % 4 + 4):
                rank += scores[other] > scores[cell]
            winners[count], order[count] = winners[cell], rank - scores[cell] / _KEPT_BONUS
            count += 1
    return winners[:count], order[:count]
