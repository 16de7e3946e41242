"""A map's grid: the fans, the map's own points, and the way that was driven."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from p1ac_ros.geometry.camera import focal_px
from p1ac_ros.mapping.grid.floor import is_wheeled
from p1ac_ros.mapping.grid.occupancy import MAX_RANGE, Fan, Grid, Votes
from p1ac_ros.maps.depth_errors import depth_errors
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Float2

_MAX_ERROR = 0.03  # metres, of a point that is an obstacle
_COMPANY = 3, 0.1  # points within this distance: a lone one is a mismatch
_LONGEST_STEP, _WAY = 0.4, 0.15  # metres: views farther apart may have a corner between them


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
