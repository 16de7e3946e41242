"""A map's grid: the fans, the map's own points, and the way that was driven."""

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from p1ac_ros.geometry.camera import focal_px
from p1ac_ros.mapping.grid.occupancy import MAX_RANGE, Fan, Grid, Votes
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.maps.uncertainty import depth_errors
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.errors import InputError

_LEVEL = math.cos(math.radians(25))  # single normals are that rough
_THICKNESS, _MIN_POINTS = 0.03, 50
_MIN_SHARE = 0.2  # of the level points below the cameras: a tilted floor spreads them out
_MAX_TILT = math.radians(1.5)
_CAMERA_HEIGHTS = 0.05, 3.0

_MAX_ERROR = 0.03  # metres, of a point that is an obstacle
_COMPANY = 3, 0.1  # points within this distance: a lone one is a mismatch
_LONGEST_STEP, _WAY = 0.4, 0.15  # metres: views farther apart may have a corner between them


def floor_height(site: OrientedPointMap) -> float:
    """By the points that lie on it. A plain floor is at zero, if the camera kept its height."""
    heights = np.array([view.map_from_camera[2, 3] for view in site.views])
    is_below = site.positions[:, 2] < heights.min() - _CAMERA_HEIGHTS[0]
    points = site.positions[is_below & (site.normals[:, 2] > _LEVEL)]
    points = points[np.argsort(points[:, 2])]
    counts = np.searchsorted(points[:, 2], points[:, 2] + _THICKNESS) - np.arange(len(points))
    if len(points) and counts.max() >= _MIN_POINTS:
        # The lowest layer that is nearly the fullest: a table may have more texture.
        start = int((counts >= counts.max() / 3).argmax())
        start += int(counts[start : start + counts[start]].argmax())
        layer = points[start : start + counts[start]]
        arms = layer - layer.mean(axis=0)
        slope = np.linalg.lstsq(arms[:, :2], arms[:, 2], rcond=None)[0]
        is_level = np.linalg.norm(slope) < _MAX_TILT
        floor, stands_out = float(np.median(layer[:, 2])), len(layer) >= _MIN_SHARE * len(points)
        if is_level and stands_out and np.median(heights) - floor < _CAMERA_HEIGHTS[1]:
            return floor
    elif is_wheeled(site) and _CAMERA_HEIGHTS[0] < heights.min() < _CAMERA_HEIGHTS[1]:
        return 0.0
    raise InputError(
        "has no level floor: a grid needs a map in metres whose z axis points up, of one storey. "
        "Build it from a wheeled robot's odometry, or level it with p1ac map align"
    )


def is_wheeled(site: OrientedPointMap) -> bool:
    """Whether the views keep their height, or a rig's few heights, as on a robot."""
    heights = np.array([view.map_from_camera[2, 3] for view in site.views])
    alike = np.diff(np.searchsorted(np.sort(heights), heights[:, None] + [-0.02, 0.02]))
    return bool(np.median(alike) > 0.9 * len(heights))


def grid_of(site: OrientedPointMap, fans: Iterable[Fan], top: float, resolution: float) -> Grid:
    """`top` is the robot's, in the map's frame."""
    places = np.array([view.map_from_camera[:2, 3] for view in site.views])
    votes = Votes(places, resolution)
    for fan in fans:
        votes.add(fan)
    points = _overhanging(site, min(view.map_from_camera[2, 3] for view in site.views), top)
    votes.add_points(points[KDTree(places).query(points)[0] < MAX_RANGE])
    for start, end in pairwise(places if is_wheeled(site) else ()):
        if np.linalg.norm(end - start) < _LONGEST_STEP:
            votes.add_way(start, end, _WAY)
    return votes.grid()


def _overhanging(site: OrientedPointMap, low: float, top: float) -> Float2:
    """What is lower than the camera, the fans have seen, and more surely."""
    errors = np.linalg.norm(depth_errors(site, focal_px(site.views[0].camera)), axis=1)
    views, z = np.bincount(site.observations.point, minlength=len(errors)), site.positions[:, 2]
    is_sure = (views == 1) | ((views > 2) & (errors < _MAX_ERROR))  # one view has measured it
    points = site.positions[is_sure & (z > low) & (z < top)]
    company = KDTree(points).query_ball_point(points, _COMPANY[1], return_length=True)
    return np.asarray(points[company >= _COMPANY[0], :2])
