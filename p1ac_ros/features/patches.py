"""Reading square patches out of pyramids, into flat float32 scratch space.

Indices are unsigned throughout, which spares Numba's test for negative ones and lets loops
vectorize. Bounds are checked once a patch.
"""

import math
from typing import Any

import numpy as np

from p1ac_ros.features.pyramid import BORDER
from p1ac_ros.geometry.small import Mat2, Vec2
from p1ac_ros.support.arrays import Byte1, Float1, Float2, Index2
from p1ac_ros.support.jit import inline, kernel, stack_singles, subroutine

SIDE = 16
AREA = SIDE * SIDE
#: A template has a rim of one pixel, for its gradients.
RIMMED_SIDE = SIDE + 2
RIMMED_AREA = RIMMED_SIDE * RIMMED_SIDE

_WINDOW_SIGMA_PX = 5.0

#: Each patch pixel's offset from the centre, and the square root of its weight.
V, U = np.mgrid[:SIDE, :SIDE].reshape(2, AREA).astype(np.float32) - np.float32((SIDE - 1) / 2)
_GAUSSIAN = np.exp(-(U**2 + V**2) / (4 * _WINDOW_SIGMA_PX**2))
WINDOW = (_GAUSSIAN / np.linalg.norm(_GAUSSIAN)).astype(np.float32)


@inline
def _fits(levels: Index2, level: int, centre: Vec2, reach: Vec2) -> bool:
    (x, y), width, height = centre, levels[level, 2], levels[level, 3]
    return bool(
        reach[0] - BORDER + 1 < x < width + BORDER - 2 - reach[0]
        and reach[1] - BORDER + 1 < y < height + BORDER - 2 - reach[1]
    )


@subroutine
def read_patch(data: Byte1, levels: Index2, level: int, centre: Vec2, patch: Any) -> bool:
    """The upright patch around `centre`, times the window. False if it is off the image."""
    half = (SIDE - 1) / 2
    if not _fits(levels, level, centre, (half, half)):
        return False
    left, top = math.floor(centre[0] - half), math.floor(centre[1] - half)
    fx, fy = np.float32(centre[0] - half - left), np.float32(centre[1] - half - top)
    stride = levels[level, 1]
    corner = levels[level, 0] + top * stride + left
    rows = stack_singles(RIMMED_AREA)
    for row in range(SIDE + 1):
        for column in range(SIDE):
            at = corner + row * stride + column
            a, b = np.float32(data[np.uint64(at)]), np.float32(data[np.uint64(at + 1)])
            rows[row * SIDE + column] = a + fx * (b - a)
    for i in range(AREA):
        patch[i] = WINDOW[i] * (rows[i] + fy * (rows[i + SIDE] - rows[i]))
    return True


@subroutine
def read_warped(
    data: Byte1, levels: Index2, level: int, centre: Vec2, steps: Mat2, rimmed: Any
) -> bool:
    """The rimmed patch whose offset u lies at `centre` + `steps` u. False if off the image."""
    half = (RIMMED_SIDE - 1) / 2
    reach = half * (abs(steps[0]) + abs(steps[1])), half * (abs(steps[2]) + abs(steps[3]))
    if not _fits(levels, level, centre, reach):
        return False
    stride = levels[level, 1]
    origin = levels[level, 0] - BORDER * (stride + 1)
    for row in range(RIMMED_SIDE):
        x0 = centre[0] + BORDER - half * steps[0] + (row - half) * steps[1]
        y0 = centre[1] + BORDER - half * steps[2] + (row - half) * steps[3]
        for column in range(RIMMED_SIDE):
            x, y = x0 + column * steps[0], y0 + column * steps[2]
            left, top = int(x), int(y)
            fx, fy = np.float32(x - left), np.float32(y - top)
            at = origin + top * stride + left
            a, b = np.float32(data[np.uint64(at)]), np.float32(data[np.uint64(at + 1)])
            at += stride
            c, d = np.float32(data[np.uint64(at)]), np.float32(data[np.uint64(at + 1)])
            upper, lower = a + fx * (b - a), c + fx * (d - c)
            rimmed[row * RIMMED_SIDE + column] = upper + fy * (lower - upper)
    return True


@subroutine
def split_template(rimmed: Any, value: Any, dx: Any, dy: Any) -> None:
    """A rimmed patch's inside and its gradients, each times the window."""
    half = np.float32(0.5)
    for row in range(SIDE):
        for column in range(SIDE):
            i, at = row * SIDE + column, (row + 1) * RIMMED_SIDE + column + 1
            value[i] = WINDOW[i] * rimmed[at]
            dx[i] = WINDOW[i] * half * (rimmed[at + 1] - rimmed[at - 1])
            dy[i] = WINDOW[i] * half * (rimmed[at + RIMMED_SIDE] - rimmed[at - RIMMED_SIDE])


@inline
def inner(a: Any, b: Any) -> float:
    total = np.float32(0)
    for i in range(AREA):
        total += a[i] * b[i]
    return float(total)


@kernel
def corner_strengths(data: Byte1, levels: Index2, pixels: Float2) -> Float1:
    """The gradient, in grey levels a pixel, along the weakest direction of each patch."""
    strengths = np.zeros(len(pixels))
    centre, right, down = stack_singles(AREA), stack_singles(AREA), stack_singles(AREA)
    for k in range(len(pixels)):
        x, y = pixels[k, 0], pixels[k, 1]
        if (
            read_patch(data, levels, 0, (x, y), centre)
            and read_patch(data, levels, 0, (x + 1, y), right)
            and read_patch(data, levels, 0, (x, y + 1), down)
        ):
            for i in range(AREA):
                right[i] -= centre[i]
                down[i] -= centre[i]
            xx, xy, yy = inner(right, right), inner(right, down), inner(down, down)
            strengths[k] = math.sqrt(max((xx + yy) / 2 - math.hypot((xx - yy) / 2, xy), 0.0))
    return strengths
