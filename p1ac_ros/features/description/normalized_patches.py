"""Affine-normalized patches: a feature's surroundings, with its ellipse made a circle."""

import math

import numpy as np

from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.support.arrays import Byte1, Float2, Float3, Index2, Single3
from p1ac_ros.support.jit import kernel


def normalized_patches(pyramid: Pyramid, pixels: Float2, steps: Float3, side: int) -> Single3:
    """(N, side, side). The offset u from a patch's centre lies at `pixels` + `steps` u.

    Beyond the image, its edge goes on.
    """
    pixels, steps = np.ascontiguousarray(pixels), np.ascontiguousarray(steps)
    return _sample(pyramid.data, pyramid.levels, pixels, steps, side)


@kernel
def _sample(data: Byte1, levels: Index2, pixels: Float2, steps: Float3, side: int) -> Single3:
    patches, half = np.empty((len(pixels), side, side), np.float32), (side - 1) / 2
    for n in range(len(pixels)):
        a, b, c, d = steps[n, 0, 0], steps[n, 0, 1], steps[n, 1, 0], steps[n, 1, 1]
        step = math.sqrt(abs(a * d - b * c))
        level = min(int(math.log2(step) + 0.5), len(levels) - 1) if step > 1 else 0
        start, stride, width, height = levels[level]
        shrink = 0.5**level
        for row in range(side):
            for column in range(side):
                u, v = column - half, row - half
                x = shrink * (pixels[n, 0] + a * u + b * v)
                y = shrink * (pixels[n, 1] + c * u + d * v)
                # Written so that NaN, too, stays on the image.
                x = min(x, width - 1.0) if x > 0 else 0.0
                y = min(y, height - 1.0) if y > 0 else 0.0
                fx, fy, at = x - int(x), y - int(y), start + int(y) * stride + int(x)
                upper = (1 - fx) * data[at] + fx * data[at + 1]
                lower = (1 - fx) * data[at + stride] + fx * data[at + stride + 1]
                patches[n, row, column] = (1 - fy) * upper + fy * lower
    return patches
