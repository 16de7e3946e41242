"""Image pyramids in one buffer, as kernels take them."""

import functools
from dataclasses import dataclass

import cv2
import numpy as np

from p1ac_ros.support.arrays import Byte1, Byte2, Index2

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
        levels, blocks, size = _layout(*grey.shape)
        data, image = np.empty(size, np.uint8), grey
        for start, shape in blocks:
            padded = np.ndarray(shape, np.uint8, data, start)
            image = cv2.pyrDown(image) if start else image
            cv2.copyMakeBorder(image, BORDER, BORDER, BORDER, BORDER, cv2.BORDER_REPLICATE, padded)
        return cls(data, levels)

    @property
    def image(self) -> Byte2:
        return self.level(0)

    def level(self, level: int) -> Byte2:
        start, stride, width, height = self.levels[level]
        return self.data[start : start + height * stride].reshape(height, stride)[:, :width]

    def clamped(self, levels: tuple[int, int]) -> tuple[int, int]:
        """The nearest levels that it has."""
        top = len(self.levels) - 1
        return min(levels[0], top), min(levels[1], top)


@functools.lru_cache(16)
def _layout(height: int, width: int) -> tuple[Index2, list[tuple[int, tuple[int, int]]], int]:
    """`Pyramid.levels`, the start and shape of each with its border, and the size of them all."""
    levels, blocks, start = [], [], 0
    while True:
        rows, stride = height + 2 * BORDER, width + 2 * BORDER
        levels.append((start + BORDER * stride + BORDER, stride, width, height))
        blocks.append((start, (rows, stride)))
        start += rows * stride
        if min(height, width) < 2 * _SMALLEST_SIDE:
            return np.array(levels, np.int64), blocks, start
        height, width = (height + 1) // 2, (width + 1) // 2
