"""The ground that a map's views have looked across, and so how far one can see from a place.

A plain wall has no points. But no ray has passed through it either, and that gives it away.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter

from p1ac_ros.support.arrays import Float1, Float2, Index2, Mask2
from p1ac_ros.support.jit import optional_kernel

_CELL = 0.025  # scene distances: smaller finds thinner walls
_MOST_CELLS = 3000  # along a side
_HEADROOM = 0.2  # scene distances above a camera: a ray that is higher may pass over shelves
_SHORT = 0.97  # of its length, a ray is trusted
_UPRIGHT = 0.7  # the most that an obstacle's normal points up or down
_WALL_SHARE = 1.5  # points around a cell, for each ray through it: less closes narrow gaps
_FOOTING, _SPOKES = 0.12, 48  # scene distances around a view are open, unless a wall is known
_POST_BINS = 5  # of direction: more looks past wider things, and around corners
_MIN_RAYS = 3  # through a cell, since a wrong point lies behind any wall now and then


@dataclass(frozen=True, eq=False)
class OpenGround:
    """On a plan, whose z is up."""

    corner: Float1
    cell: float
    rays: Index2  # that have crossed each cell, by x and y

    @classmethod
    def of(
        cls, centres: Float2, points: Float2, normals: Float2, scene_distance: float
    ) -> "OpenGround":
        """From rays, each between a view's centre and its point."""
        corner = centres[:, :2].min(axis=0) - 3 * scene_distance
        size = centres[:, :2].max(axis=0) + 3 * scene_distance - corner
        cell = max(_CELL * scene_distance, float(size.max()) / _MOST_CELLS)
        arms, headroom = points - centres, _HEADROOM * scene_distance
        shares = np.minimum(headroom / np.maximum(arms[:, 2], headroom), _SHORT)
        starts, steps = (centres[:, :2] - corner) / cell, arms[:, :2] * shares[:, None] / cell
        shape, ends = (size / cell).astype(int), (points[:, :2] - corner) / cell
        is_upright = (np.abs(normals[:, 2]) < _UPRIGHT) & (np.abs(arms[:, 2]) < headroom)
        hits = np.histogramdd(ends[is_upright], [np.arange(side + 1) for side in shape])[0]
        # A repeated pattern makes up whole walls behind the true ones, so rays end at the first.
        crossings = _crossings(starts, steps, np.zeros(shape, bool))
        is_wall = maximum_filter(hits, 2) > np.maximum(_WALL_SHARE * crossings, _MIN_RAYS)
        # No view sees the ground that it stands on.
        angles = np.linspace(0, math.tau, _SPOKES, endpoint=False)
        spokes = (
            _FOOTING * scene_distance / cell * np.column_stack([np.cos(angles), np.sin(angles)])
        )
        hubs = np.unique(starts, axis=0)
        around = _crossings(hubs.repeat(_SPOKES, axis=0), np.tile(spokes, (len(hubs), 1)), is_wall)
        return cls(corner, cell, _crossings(starts, steps, is_wall) + _MIN_RAYS * around)

    def ranges(self, place: Float1, count: int) -> Float1:
        """How far one sees in that many directions, from -x on and turning towards -y.

        One looks past a post, so each takes the best of its neighbours.
        """
        ranges = _ranges(self.rays, (place - self.corner) / self.cell, count)
        return np.asarray(self.cell * maximum_filter(ranges, _POST_BINS, mode="wrap"))


@optional_kernel
def _crossings(starts: Float2, steps: Float2, is_wall: Mask2) -> Index2:
    rays, (across, along) = np.zeros(is_wall.shape, np.int64), is_wall.shape
    for k in range(len(starts)):
        length = max(math.hypot(steps[k, 0], steps[k, 1]), 1.0)
        for step in range(int(length)):
            x, y = (
                starts[k, 0] + steps[k, 0] * step / length,
                starts[k, 1] + steps[k, 1] * step / length,
            )
            if not (0 <= x < across and 0 <= y < along) or is_wall[int(x), int(y)]:
                break
            rays[int(x), int(y)] += 1
    return rays


@optional_kernel
def _ranges(rays: Index2, start: Float1, count: int) -> Float1:
    ranges = np.zeros(count)
    for k in range(count):
        angle, x, y = (k + 0.5) / count * math.tau - math.pi, start[0], start[1]
        while 0 <= x < rays.shape[0] and 0 <= y < rays.shape[1]:
            if rays[int(x), int(y)] < _MIN_RAYS:
                break
            x, y, ranges[k] = x + math.cos(angle), y + math.sin(angle), ranges[k] + 1
    return ranges
