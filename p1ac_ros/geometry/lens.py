"""The `plumb_bob` lens as kernels. A lens is (fx, fy, cx, cy, k1, k2, p1, p2, k3, max_r2)."""

import numpy as np

from p1ac_ros.geometry.small import Mat2, Vec2, inverse2, store2
from p1ac_ros.support.arrays import Float1, Float2, Float3
from p1ac_ros.support.jit import inline, kernel

_NEWTON_STEPS = 20
_CONVERGED_PX = 1e-9


def pack_lens(pinhole: tuple[float, ...], distortion: tuple[float, ...]) -> Float1:
    """Past `max_r2` the polynomial folds back, and would show rays that are far out of view."""
    k1, k2, _, _, k3 = distortion
    turns = np.roots([7 * k3, 5 * k2, 3 * k1, 1])
    turns = turns[(turns.imag == 0) & (turns.real > 0)].real
    return np.array([*pinhole, *distortion, turns.min(initial=np.inf)])


@inline
def project(lens: Float1, x: float, y: float) -> tuple[Vec2, Mat2]:
    """The pixel of a normalized point (NaN past the fold) and its derivative by that point."""
    fx, fy, cx, cy = lens[0], lens[1], lens[2], lens[3]
    k1, k2, p1, p2, k3 = lens[4], lens[5], lens[6], lens[7], lens[8]
    r2 = x * x + y * y
    radial = 1 + r2 * (k1 + r2 * (k2 + r2 * k3)) if r2 < lens[9] else np.nan
    slope = 2 * (k1 + r2 * (2 * k2 + 3 * r2 * k3))
    u = x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x)
    v = y * radial + 2 * p2 * x * y + p1 * (r2 + 2 * y * y)
    du_dx = radial + slope * x * x + 2 * p1 * y + 6 * p2 * x
    dv_dy = radial + slope * y * y + 2 * p2 * x + 6 * p1 * y
    mixed = slope * x * y + 2 * p1 * x + 2 * p2 * y
    return (fx * u + cx, fy * v + cy), (fx * du_dx, fx * mixed, fy * mixed, fy * dv_dy)


@kernel
def project_all(lens: Float1, points: Float2) -> tuple[Float2, Float3]:
    pixels, jacobians = np.empty((len(points), 2)), np.empty((len(points), 2, 2))
    for i in range(len(points)):
        (pixels[i, 0], pixels[i, 1]), jacobian = project(lens, points[i, 0], points[i, 1])
        store2(jacobians, i, jacobian)
    return pixels, jacobians


@kernel
def unproject_all(lens: Float1, pixels: Float2) -> tuple[Float2, Float3]:
    """Invert `project` by Newton's method. A pixel that no ray reaches gives NaN."""
    points, jacobians = np.empty((len(pixels), 2)), np.empty((len(pixels), 2, 2))
    for i in range(len(pixels)):
        points[i, 0] = points[i, 1] = np.nan
        x = y = step_x = step_y = 0.0
        inverse = (np.nan, np.nan, np.nan, np.nan)
        for _ in range(_NEWTON_STEPS):
            (u, v), jacobian = project(lens, x + step_x, y + step_y)
            if np.isnan(u):
                step_x, step_y = step_x / 2, step_y / 2
                continue
            x, y, inverse = x + step_x, y + step_y, inverse2(jacobian)
            du, dv = pixels[i, 0] - u, pixels[i, 1] - v
            if abs(du) + abs(dv) < _CONVERGED_PX:
                points[i, 0], points[i, 1] = x, y
                break
            step_x, step_y = inverse[0] * du + inverse[1] * dv, inverse[2] * du + inverse[3] * dv
        store2(jacobians, i, inverse)
    return points, jacobians
