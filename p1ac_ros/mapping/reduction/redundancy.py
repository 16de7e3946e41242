"""How well the other views of a map could stand in for each one."""

import math

import numpy as np
from scipy.spatial import KDTree

from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Float1, Float2, Float3

_NEIGHBOURS, _POINTS = 48, 64  # more count a little more, and take longer
# Where a view is half as good as one from the very spot.
_HALVING_ANGLE, _HALVING_LOG_ZOOM = math.radians(15), math.log(1.5)
_PERCENTILE = 25  # of a view's points: more thins a view that alone shows a part of its image


def redundancies(built: OrientedPointMap) -> Float1:
    """For each view, how many others show most of its points from about the same place."""
    seen, cameras = built.observations, [view.camera for view in built.views]
    poses = np.array([view.map_from_camera for view in built.views])
    centres = poses[:, :3, 3]
    # The images' edges in normalized coordinates. A lens that bends sees at least as much.
    low = np.array([(-c.cx / c.fx, -c.cy / c.fy) for c in cameras])
    high = low + np.array([(c.width / c.fx, c.height / c.fy) for c in cameras])
    scale = np.median(np.linalg.norm(built.positions[seen.point] - centres[seen.view], axis=1))
    places = np.hstack([centres, scale * poses[:, :3, 2]])
    nearest = KDTree(places).query(places, np.arange(min(_NEIGHBOURS, len(places))) + 1)[1]
    starts, found = np.searchsorted(seen.view, np.arange(len(poses) + 1)), np.zeros(len(poses))
    has_points = np.diff(starts) > 0
    for view in np.flatnonzero(has_points):
        rows = np.linspace(starts[view], starts[view + 1] - 1, _POINTS).astype(np.int64)
        others = nearest[view][(nearest[view] != view) & has_points[nearest[view]]]
        points = built.positions[seen.point[rows]]
        arms = points - centres[others, None]
        local = arms @ poses[others, :3, :3]
        across, depth = local[..., :2], local[..., 2:]
        inside = (across > depth * low[others, None]) & (across < depth * high[others, None])
        shown = inside.all(axis=2) * _similarities(points - centres[view], arms)
        found[view] = np.percentile(shown.sum(axis=0), _PERCENTILE)
    return found


def _similarities(own: Float2, arms: Float3) -> Float2:
    own_length, lengths = (np.maximum(np.linalg.norm(a, axis=-1), 1e-9) for a in (own, arms))
    angle2 = 2 - 2 * (own * arms).sum(axis=2) / (own_length * lengths)
    zoom2 = np.log(lengths / own_length) ** 2
    return np.asarray(1 / (1 + angle2 / _HALVING_ANGLE**2 + zoom2 / _HALVING_LOG_ZOOM**2))
