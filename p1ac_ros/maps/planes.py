"""The planes that a view's points lie on: floors, ceilings, walls and the fronts of shelves.

A normal that is fitted to a point's neighbours is off by degrees, and by tens of them beside
another surface. A plane through dozens of points is known far better. It is written as m, with
m . a = 1 for the arm a from the camera to a point on it, so m . a - 1 is a relative error of depth.
"""

import math

import numpy as np

from p1ac_ros.geometry.linalg import Vec3, apply, dot, inverse, load, plus, scaled
from p1ac_ros.support.arrays import Float1, Float2, Index1
from p1ac_ros.support.jit import inline, kernel

_MOST_PLANES, _SEEDS, _MIN_POINTS = 8, 12, 12
# A point's depth may miss its plane by three standard deviations, within these limits.
_THICKNESS = 0.005, 0.03
_SEED_WIDENINGS = 8.0, 4.0, 2.0, 1.0  # of that, while a seed's rough plane is refitted
# A point's own normal must be this close for it to shape a plane, and to take the plane's.
_SHAPING, _JOINING = math.cos(math.radians(30)), math.cos(math.radians(60))


@kernel
def planes_of(arms: Float2, normals: Float2, depth_errors: Float2) -> tuple[Float2, Index1]:
    """The planes (K, 3), largest first, and each point's plane or -1."""
    count = len(arms)
    planes, plane_of = np.empty((_MOST_PLANES, 3)), np.full(count, -1)
    slack = np.empty(count)
    for k in range(count):
        error, arm = load(depth_errors, k), load(arms, k)
        slack[k] = min(
            max(3 * math.sqrt(dot(error, error) / dot(arm, arm)), _THICKNESS[0]), _THICKNESS[1]
        )
    free: Index1 = np.arange(count)
    for number in range(_MOST_PLANES):
        best, most = (0.0, 0.0, 0.0), _MIN_POINTS - 1
        for seed in free[number :: len(free) // _SEEDS + 1]:
            normal, size = load(normals, seed), 0
            plane = scaled(1 / dot(normal, load(arms, seed)), normal)
            for widening in _SEED_WIDENINGS:
                plane, size = _refitted(plane, arms, normals, slack, free, widening)
                if size <= most:
                    break
            if size > most:
                best, most = plane, size
        if most < _MIN_POINTS:
            return planes[:number], plane_of
        planes[number, 0], planes[number, 1], planes[number, 2] = best
        for row in free:
            if _lies_on(best, load(arms, row), load(normals, row), slack[row], _JOINING):
                plane_of[row] = number
        free = free[plane_of[free] < 0]
    return planes, plane_of


@inline
def _lies_on(plane: Vec3, arm: Vec3, normal: Vec3, slack: float, cosine: float) -> bool:
    is_near = abs(dot(plane, arm) - 1) < slack
    return is_near and -dot(plane, normal) > cosine * math.sqrt(dot(plane, plane))


@inline
def _refitted(
    plane: Vec3, arms: Float2, normals: Float2, slack: Float1, rows: Index1, widening: float
) -> tuple[Vec3, int]:
    """By weighted least squares over the points that lie on it, and their number."""
    x = y = z = total = (0.0, 0.0, 0.0)
    count = 0
    for k in rows:
        arm = load(arms, k)
        if _lies_on(plane, arm, load(normals, k), widening * slack[k], _SHAPING):
            own = scaled(1 / slack[k] ** 2, arm)
            x, y, z = (
                plus(x, scaled(arm[0], own)),
                plus(y, scaled(arm[1], own)),
                plus(z, scaled(arm[2], own)),
            )
            total, count = plus(total, own), count + 1
    return apply(inverse((x, y, z)), total), count
