"""Image pyramids in one buffer, as kernels take them."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from p1ac_ros.support.arrays import Byte1, Byte2, Index2
from p1ac_ros.support.jit import inline, kernel, offset, pointer_to

#: Each level is surrounded by this many copies of its edge, so that patches may overhang it.
BORDER = 16

_SMALLEST_SIDE = 40


@dataclass(frozen=True, eq=False)
class Pyramid:
    """Level l has the image's pixel p at p / 2^l."""

    data: Byte1
    levels: Index2  # (L, 4): where pixel (0, 0) is in `data`, the row stride, width, height

    @classmethod
    def of(cls, grey: Byte2) -> "Pyramid":
        levels, size = _layout(*grey.shape)
        return cls(_filled(np.ascontiguousarray(grey), levels, size), levels)

    @property
    def image(self) -> Byte2:
        return self.level(0)

    def level(self, level: int) -> Byte2:
        start, stride, width, height = self.levels[level].tolist()
        return self.data[start : start + height * stride].reshape(height, stride)[:, :width]

    def clamped(self, levels: tuple[int, int]) -> tuple[int, int]:
        """The nearest levels that it has."""
        top = len(self.levels) - 1
        return min(levels[0], top), min(levels[1], top)


@functools.lru_cache(16)
def _layout(height: int, width: int) -> tuple[Index2, int]:
    """`Pyramid.levels`, and the size of its data."""
    levels, start = [], 0
    while True:
        stride = width + 2 * BORDER
        levels.append((start + BORDER * stride + BORDER, stride, width, height))
        start += (height + 2 * BORDER) * stride
        if min(height, width) < 2 * _SMALLEST_SIDE:
            return np.array(levels, np.int64), start
        height, width = (height + 1) // 2, (width + 1) // 2


@kernel
def _filled(grey: Byte2, levels: Index2, size: int) -> Byte1:
    """The pixels of OpenCV's pyrDown, which with the borders would take a seventh of a frame."""
    data, sums = np.empty(size, np.uint8), np.empty(grey.shape[1] + 4, np.uint16)
    first = pointer_to(data)
    for level in range(len(levels)):
        stride, width, height = levels[level, 1], levels[level, 2], levels[level, 3]
        corner = offset(first, levels[level, 0])
        for y in range(height):
            row = offset(corner, y * stride)
            if level:
                _halve_row(first, levels, level - 1, 2 * y, offset(pointer_to(sums), 2), row)
            else:
                _copy(offset(pointer_to(grey), y * width), row, width)
            left, right = row[0], row[width - 1]
            for x in range(BORDER):
                row[x - BORDER], row[width + x] = left, right
        top, bottom = offset(corner, -BORDER), offset(corner, (height - 1) * stride - BORDER)
        for y in range(1, BORDER + 1):
            _copy(top, offset(top, -y * stride), stride)
            _copy(bottom, offset(bottom, y * stride), stride)
    return data


@inline
def _halve_row(data: Any, levels: Index2, level: int, y: int, line: Any, halved: Any) -> None:
    """Filter by (1, 4, 6, 4, 1) both ways, mirrored at the edges, and keep every other column."""
    stride, width, last = levels[level, 1], levels[level, 2], levels[level, 3] - 1
    middle = offset(data, levels[level, 0] + y * stride)
    a, b = (abs(y - 2) - y) * stride, (abs(y - 1) - y) * stride
    c, d = (last - abs(last - y - 1) - y) * stride, (last - abs(last - y - 2) - y) * stride
    for x in range(width):
        line[x] = (
            middle[x + a] + middle[x + d] + 4 * (middle[x + b] + middle[x + c]) + 6 * middle[x]
        )
    line[-2], line[-1] = line[2], line[1]
    line[width], line[width + 1] = line[width - 2], line[width - 3]
    for x in range((width + 1) // 2):
        p = offset(line, 2 * x)
        halved[x] = np.uint16(p[-2] + p[2] + 4 * (p[-1] + p[1]) + 6 * p[0] + 128) >> 8


@inline
def _copy(source: Any, target: Any, count: int) -> None:
    for k in range(count):
        target[k] = source[k]
