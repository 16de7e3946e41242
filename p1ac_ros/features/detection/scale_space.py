"""A Gaussian scale space, and the extrema of its differences (Lowe, 2004).

OpenCV's SIFT doubles the image for its finest scales. Here the first octave spans twice as many
scales in its place, which takes a quarter of the pixels and far shorter filters.
"""

import math
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from p1ac_ros.geometry.linalg import cross, dot
from p1ac_ros.support.arrays import Byte2, Float2, Index2, Single1, Single3
from p1ac_ros.support.jit import inline, kernel, offset, pointer_to

# As in the maps' SIFT, whose features are to be found again: the layers from one scale to its
# double, the first scale, a blob's least contrast in grey levels, and (r + 1)^2 / r for
# curvatures in the ratio r = 10.
_STEPS, _FIRST_SIGMA_PX, _CONTRAST, _EDGE = 3, 0.8, 0.85, 12.1
_REACH = 3.0  # of a filter, in its sigmas: less is faster, and bends the differences
_MARGIN, _SMALLEST_SIDE = 3, 16  # of an octave: less finds blobs that hardly fit into the image
# A fit moves on to another sample, so many times at most, unless its vertex is this near. At 0.5,
# a blob between two samples may go back and forth, and be lost.
_MOVES, _NEAR = 3, 0.7


@dataclass(frozen=True, eq=False)
class ScaleSpace:
    data: Single1
    #: (L, 4): where a layer starts in `data`, its width, its height, and its step. It has the
    #: image's pixel p at p / step.
    layers: Index2
    #: (N, 5): a blob's x, y and radius in the image, its contrast, and its layer with a fraction.
    blobs: Float2

    @classmethod
    def of(cls, grey: Byte2, level: int) -> "ScaleSpace":
        """Of the image halved `level` times."""
        image, blur = grey, 0.0  # OpenCV assumes some, but its doubling adds about as much
        for _ in range(level):
            image, blur = cv2.pyrDown(image), math.hypot(blur, 1) / 2
        shapes = _octave_shapes(*image.shape)
        data = np.empty(sum(map(math.prod, shapes)), np.float32)
        layers: list[tuple[int, int, int, int]] = []
        blobs, start, step = [np.empty((0, 5))], 0, 2**level
        for count, height, width in shapes:
            octave = data[start : start + count * height * width].reshape(count, height, width)
            sigma = 2 * _FIRST_SIGMA_PX if layers else _FIRST_SIGMA_PX
            octave[0] = image
            _blur_in_turn(octave, blur, sigma)
            found = _extrema(octave, step, sigma)
            found[:, 4] += len(layers)
            blobs.append(found)
            layers += [(start + k * height * width, width, height, step) for k in range(count)]
            image, blur = octave[-_STEPS, ::2, ::2], 2 * _FIRST_SIGMA_PX
            start, step = start + octave.size, 2 * step
        return cls(data, np.array(layers, np.int64).reshape(-1, 4), np.concatenate(blobs))


def _octave_shapes(height: int, width: int) -> list[tuple[int, int, int]]:
    shapes: list[tuple[int, int, int]] = []
    while min(height, width) >= _SMALLEST_SIDE:
        shapes.append(((_STEPS if shapes else 2 * _STEPS) + 3, height, width))
        height, width = (height + 1) // 2, (width + 1) // 2
    return shapes


def _blur_in_turn(octave: Single3, blur: float, first_sigma: float) -> None:
    """Fill the layers from the first, which comes with `blur` and leaves with `first_sigma`."""
    for number, layer in enumerate(octave):
        wanted = first_sigma * 2 ** (number / _STEPS)
        if wanted > blur:
            sigma = math.sqrt(wanted**2 - blur**2)
            side = 2 * round(_REACH * sigma) + 1
            cv2.GaussianBlur(octave[max(number - 1, 0)], (side, side), sigma, layer)
        blur = wanted


@kernel
def _extrema(octave: Single3, step: int, first_sigma: float) -> Float2:
    """The differences that lie beyond all their 26 neighbours, as `ScaleSpace.blobs` has them."""
    layers, height, width = octave.shape
    blobs, count = np.empty((height * width // 8, 5)), 0
    is_peak, first, area = np.empty(width, np.bool_), pointer_to(octave), height * width
    for layer in range(1, layers - 2):
        for row in range(_MARGIN, height - _MARGIN):
            p = offset(first, layer * area + row * width)
            # Six neighbours first, without a branch, so that this loop takes vector instructions.
            for i in range(width):
                a, b, c = _d(p, i - 1, area), _d(p, i - width, area), _d(p, i - area, area)
                e, f, g = _d(p, i + 1, area), _d(p, i + width, area), _d(p, i + area, area)
                own = _d(p, i, area)
                is_peak[i] = (own > max(a, b, c, e, f, g)) | (own < min(a, b, c, e, f, g))
            for column in range(_MARGIN, width - _MARGIN):
                if is_peak[column] and _is_extreme(offset(p, column), width, area):
                    x, y, z, contrast = _fit(first, column, row, layer, layers, height, width)
                    if contrast > _CONTRAST and count < len(blobs):
                        blobs[count, 0], blobs[count, 1] = step * x, step * y
                        blobs[count, 2] = step * first_sigma * 2 ** (z / _STEPS)
                        blobs[count, 3], blobs[count, 4] = contrast, z
                        count += 1
    return blobs[:count]


@inline
def _d(p: Any, at: int, area: int) -> Any:
    """The difference of Gaussians. It is quicker to take it anew than to store it."""
    return p[at + area] - p[at]


@inline
def _is_extreme(p: Any, width: int, area: int) -> bool:
    own = _d(p, 0, area)
    if abs(own) < _CONTRAST / 2:
        return False
    for line in range(9):
        at = (line // 3 - 1) * area + (line % 3 - 1) * width
        for k in range(3):
            if own * (own - _d(p, at + k - 1, area)) < 0:
                return False
    return True


@inline
def _fit(
    first: Any, column: int, row: int, layer: int, layers: int, height: int, width: int
) -> tuple[float, float, float, float]:
    """The vertex -H^-1 g of the quadratic around a sample, and its contrast: zero on an edge."""
    area = height * width
    for _ in range(_MOVES):
        p = offset(first, layer * area + row * width + column)
        (gx, xx), (gy, yy), (gz, zz) = (
            _along(p, 1, area),
            _along(p, width, area),
            _along(p, area, area),
        )
        xy, xz, yz = (
            _mixed(p, 1, width, area),
            _mixed(p, 1, area, area),
            _mixed(p, width, area, area),
        )
        g, hx, hy, hz = (gx, gy, gz), (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)
        scale = -1 / dot(hx, cross(hy, hz))
        x, y = scale * dot(g, cross(hy, hz)), scale * dot(g, cross(hz, hx))
        z = scale * dot(g, cross(hx, hy))
        if abs(x) < _NEAR and abs(y) < _NEAR and abs(z) < _NEAR:
            is_round = (xx + yy) ** 2 < _EDGE * (xx * yy - xy * xy)
            contrast = abs(_d(p, 0, area) + dot(g, (x, y, z)) / 2)
            return column + x, row + y, layer + z, contrast if is_round else 0.0
        x, y, z = column + x + 0.5, row + y + 0.5, layer + z + 0.5
        if not (1 <= x < width - 1 and 1 <= y < height - 1 and 1 <= z < layers - 2):
            break
        column, row, layer = int(x), int(y), int(z)
    return 0.0, 0.0, 0.0, 0.0


@inline
def _along(p: Any, stride: int, area: int) -> tuple[float, float]:
    """The first and second derivatives."""
    before, after = _d(p, -stride, area), _d(p, stride, area)
    return 0.5 * (after - before), before + after - 2.0 * _d(p, 0, area)


@inline
def _mixed(p: Any, one: int, other: int, area: int) -> float:
    ahead, behind = _along(offset(p, one), other, area), _along(offset(p, -one), other, area)
    return 0.5 * (ahead[0] - behind[0])
