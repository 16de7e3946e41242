"""Reading square patches out of pyramids, into flat float32 scratch space.

Fetching bytes is kept apart from the arithmetic on them, so that the arithmetic is a few long
loops that vectorize. Indices are unsigned, which spares Numba's test for negative ones, and
bounds are checked once a patch.
"""

import math
from typing import Any

import numpy as np

from p1ac_ros.features.pyramid import BORDER
from p1ac_ros.geometry.linalg import Mat2, Mat3, Vec2, Vec3
from p1ac_ros.support.arrays import Byte1, Float1, Float2, Index2
from p1ac_ros.support.jit import (
    inline,
    kernel,
    offset,
    stack_bytes,
    stack_offsets,
    stack_singles,
)

#: A patch's outermost pixels have no weight: they serve the gradients of those inside.
SIDE = 16
AREA = SIDE * SIDE

_HALF = (SIDE - 1) / 2
_PADDED_AREA = AREA + 2 * SIDE  # so that every pixel has neighbours to read
_MIDDLE = AREA // 2 + SIDE // 2
_WINDOW_SIGMA_PX = 6.0
_TAP_PX, _MAX_TAPS = 2.0, 12  # along a blur: closer and more are smoother, and each costs a read

#: Each patch pixel's offset from the centre, and the square root of its weight.
V, U = (np.mgrid[:SIDE, :SIDE].reshape(2, AREA) - _HALF).astype(np.float32)
_GAUSSIAN = np.exp(-(U**2 + V**2) / (4 * _WINDOW_SIGMA_PX**2)) * (
    np.maximum(abs(U), abs(V)) < _HALF
)
WINDOW = (_GAUSSIAN / np.linalg.norm(_GAUSSIAN)).astype(np.float32)
_WEIGHT, _UU, _UV, _VV = WINDOW**2, U * U, U * V, V * V


@inline
def _fits(levels: Index2, level: int, centre: Vec2, reach: Vec2) -> bool:
    (x, y), width, height = centre, levels[level, 2], levels[level, 3]
    return bool(
        reach[0] - BORDER + 1 < x < width + BORDER - 3 - reach[0]
        and reach[1] - BORDER + 1 < y < height + BORDER - 3 - reach[1]
    )


@inline
def _bilinear(a: Any, b: Any, c: Any, d: Any, fx: Any, fy: Any) -> Any:
    a, b, c, d = np.float32(a), np.float32(b), np.float32(c), np.float32(d)
    upper, lower = a + fx * (b - a), c + fx * (d - c)
    return upper + fy * (lower - upper)


@inline
def read_patch(
    data: Byte1, levels: Index2, level: int, centre: Vec2, base: Any, patch: Any
) -> bool:
    """The upright patch around `centre`, less `base` and times the window. False if it is off the
    image."""
    if not _fits(levels, level, centre, (_HALF, _HALF)):
        return False
    left, top = math.floor(centre[0] - _HALF), math.floor(centre[1] - _HALF)
    fx, fy = np.float32(centre[0] - _HALF - left), np.float32(centre[1] - _HALF - top)
    stride = levels[level, 1]
    corner = levels[level, 0] + top * stride + left
    block = stack_bytes(_PADDED_AREA)
    for row in range(SIDE + 2):
        for column in range(SIDE):
            block[row * SIDE + column] = data[np.uint64(corner + row * stride + column)]
    for i in range(AREA):
        value = _bilinear(block[i], block[i + 1], block[i + SIDE], block[i + SIDE + 1], fx, fy)
        patch[i] = WINDOW[i] * (value - base)
    return True


@inline
def _add_warped(
    data: Byte1, levels: Index2, level: int, centre: Vec2, steps: Mat2, share: Any, total: Any
) -> bool:
    """Add a share of the patch whose offset u lies at `centre` + `steps` u, unless it is off."""
    reach = _HALF * (abs(steps[0]) + abs(steps[1])), _HALF * (abs(steps[2]) + abs(steps[3]))
    if not _fits(levels, level, centre, reach):
        return False
    stride = levels[level, 1]
    left, top = math.floor(centre[0] - reach[0] - 0.5), math.floor(centre[1] - reach[1] - 0.5)
    x0, y0 = np.float32(centre[0] - left), np.float32(centre[1] - top)
    a, b, c, d = (
        np.float32(steps[0]),
        np.float32(steps[1]),
        np.float32(steps[2]),
        np.float32(steps[3]),
    )
    fx, fy, places = stack_singles(AREA), stack_singles(AREA), stack_offsets(AREA)
    for i in range(AREA):
        x, y = x0 + a * U[i] + b * V[i], y0 + c * U[i] + d * V[i]
        column, row = np.int32(x), np.int32(y)
        fx[i], fy[i] = x - np.float32(column), y - np.float32(row)
        places[i] = row * stride + column
    corner = levels[level, 0] + top * stride + left
    for i in range(AREA):  # each pixel's four neighbours, in two loads and one word
        at = corner + places[i]
        places[i] = _pair(data, np.uint64(at)) | _pair(data, np.uint64(at + stride)) << 16
    for i in range(AREA):
        upper, lower = np.int32(places[i] & 65535), np.int32(places[i] >> 16)
        total[i] += share * _bilinear(
            upper & 255, upper >> 8, lower & 255, lower >> 8, fx[i], fy[i]
        )
    return True


@inline
def read_template(
    data: Byte1,
    levels: Index2,
    level: int,
    centre: Vec2,
    steps: Mat2,
    blur: Vec2,
    value: Any,
    dx: Any,
    dy: Any,
) -> float:
    """The patch whose offset u lies at `centre` + `steps` u, smeared over the offset `blur`, and
    its gradients. Each is times the window, at zero mean and unit norm. Returns the norm that it
    had, or zero off the image."""
    plain = offset(stack_singles(_PADDED_AREA), SIDE)
    for i in range(_PADDED_AREA):
        plain[i - SIDE] = 0
    taps = 1 + int(min(_MAX_TAPS - 1.0, math.hypot(blur[0], blur[1]) / _TAP_PX))
    for tap in range(taps):
        along = (tap + 0.5) / taps - 0.5
        u, v = along * blur[0], along * blur[1]
        at = centre[0] + steps[0] * u + steps[1] * v, centre[1] + steps[2] * u + steps[3] * v
        if not _add_warped(data, levels, level, at, steps, np.float32(1 / taps), plain):
            return 0.0
    # A level near the mean is taken off first, or float32 would lose a faint patch's variance.
    base, mean, square = plain[_MIDDLE], np.float32(0), np.float32(0)
    for i in range(AREA):
        found = plain[i] - base
        mean, square = mean + _WEIGHT[i] * found, square + _WEIGHT[i] * found * found
    norm = math.sqrt(max(float(square - mean * mean), 0.0))
    whole, half = np.float32(1 / norm), np.float32(0.5 / norm)
    for i in range(AREA):
        value[i] = WINDOW[i] * whole * (plain[i] - base - mean)
        dx[i] = WINDOW[i] * half * (plain[i + 1] - plain[i - 1])
        dy[i] = WINDOW[i] * half * (plain[i + SIDE] - plain[i - SIDE])
    return norm


@inline
def _pair(data: Byte1, at: Any) -> Any:
    return np.uint32(data[at]) | np.uint32(data[at + np.uint64(1)]) << 8


@inline
def grey_at(data: Byte1, levels: Index2, level: int, pixel: Vec2) -> Any:
    """The nearest pixel that the level has."""
    x = min(max(pixel[0], 0.0), levels[level, 2] - 1.0) if pixel[0] == pixel[0] else 0.0
    y = min(max(pixel[1], 0.0), levels[level, 3] - 1.0) if pixel[1] == pixel[1] else 0.0
    return np.float32(data[levels[level, 0] + int(y) * levels[level, 1] + int(x)])


@inline
def inner(a: Any, b: Any) -> float:
    total = np.float32(0)
    for i in range(AREA):
        total += a[i] * b[i]
    return float(total)


@inline
def inner_with_four(a: Any, b: Any, c: Any, d: Any, e: Any) -> tuple[float, ...]:
    """With itself too, in one pass, which costs little more than `inner` does."""
    aa = ab = ac = ad = ae = np.float32(0)
    for i in range(AREA):
        aa, ab, ac = aa + a[i] * a[i], ab + a[i] * b[i], ac + a[i] * c[i]
        ad, ae = ad + a[i] * d[i], ae + a[i] * e[i]
    return float(aa), float(ab), float(ac), float(ad), float(ae)


@inline
def first_moments(a: Any, b: Any) -> Vec3:
    """The sums of a b times 1, u and v."""
    one = u = v = np.float32(0)
    for i in range(AREA):
        ab = a[i] * b[i]
        one, u, v = one + ab, u + ab * U[i], v + ab * V[i]
    return float(one), float(u), float(v)


@inline
def second_moments(a: Any, b: Any) -> Mat3:
    """The sum of a b (1, u, v)^T (1, u, v)."""
    one = u = v = uu = uv = vv = np.float32(0)
    for i in range(AREA):
        ab = a[i] * b[i]
        one, u, v = one + ab, u + ab * U[i], v + ab * V[i]
        uu, uv, vv = uu + ab * _UU[i], uv + ab * _UV[i], vv + ab * _VV[i]
    return (
        (float(one), float(u), float(v)),
        (float(u), float(uu), float(uv)),
        (float(v), float(uv), float(vv)),
    )


@kernel
def corner_strengths(data: Byte1, levels: Index2, pixels: Float2) -> Float1:
    """The gradient, in grey levels a pixel, along the weakest direction of each patch."""
    strengths, zero = np.zeros(len(pixels)), np.float32(0)
    centre, right, down = stack_singles(AREA), stack_singles(AREA), stack_singles(AREA)
    for k in range(len(pixels)):
        x, y = pixels[k, 0], pixels[k, 1]
        if (
            read_patch(data, levels, 0, (x, y), zero, centre)
            and read_patch(data, levels, 0, (x + 1, y), zero, right)
            and read_patch(data, levels, 0, (x, y + 1), zero, down)
        ):
            for i in range(AREA):
                right[i] -= centre[i]
                down[i] -= centre[i]
            xx, xy, yy = inner(right, right), inner(right, down), inner(down, down)
            strengths[k] = math.sqrt(max((xx + yy) / 2 - math.hypot((xx - yy) / 2, xy), 0.0))
    return strengths
