"""Image pyramids in one buffer, as kernels take them."""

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
        images = [grey]
        while min(images[-1].shape) >= 2 * _SMALLEST_SIDE:
            images.append(cv2.pyrDown(images[-1]))
        shapes = [(len(image) + 2 * BORDER, image.shape[1] + 2 * BORDER) for image in images]
        data = np.empty(sum(rows * stride for rows, stride in shapes), np.uint8)
        levels, start = [], 0
        for image, (rows, stride) in zip(images, shapes, strict=True):
            padded = data[start : start + rows * stride].reshape(rows, stride)
            cv2.copyMakeBorder(image, BORDER, BORDER, BORDER, BORDER, cv2.BORDER_REPLICATE, padded)
            levels.append((start + BORDER * stride + BORDER, stride, *image.shape[::-1]))
            start += padded.size
        return cls(data, np.array(levels, np.int64))

    @property
    def image(self) -> Byte2:
        return self.level(0)

    def level(self, level: int) -> Byte2:
        start, stride, width, height = self.levels[level]
        return self.data[start : start + height * stride].reshape(height, stride)[:, :width]
