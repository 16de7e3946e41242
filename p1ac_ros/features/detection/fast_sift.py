"""RootSIFT features that match those of `sift`, in a fraction of the time.

The image is not doubled, only the blobs that are kept get an angle, and a patch has about one
sample for each standard deviation of its blur, however large it is.
"""

import numpy as np

from p1ac_ros.features.description.gradients import (
    dominant_angles,
    gaussian_window,
    sift_descriptors,
)
from p1ac_ros.features.detection.scale_space import ScaleSpace
from p1ac_ros.features.detection.sift import rotations
from p1ac_ros.features.local_features import Features, strongest_around
from p1ac_ros.support.arrays import Byte2, Float2, Float3, Index2, Single1, Single2
from p1ac_ros.support.jit import kernel, offset, pointer_to, stack_offsets, stack_singles

# A patch's side in samples, and their distance in radii. More samples take longer, and a third
# more along each side gave only 1% more right matches.
_ANGLE_SIDE, _ANGLE_STEP = 11, 0.75
_SIDE, _STEP = 15, 1.0
_SAMPLES = (_SIDE + 1) ** 2
_ANGLE_WINDOW = gaussian_window(_ANGLE_SIDE, 1.5 / _ANGLE_STEP)


def detect_fast_features(
    grey: Byte2, limit: int, mask: Byte2 | None = None, level: int = 0
) -> Features:
    """Takes what `detect_features` does."""
    space = ScaleSpace.of(grey, level)
    blobs = space.blobs
    if mask is not None:
        columns, rows = blobs[:, :2].astype(np.int64).T
        blobs = blobs[mask[rows, columns] > 0]
    if not len(blobs := blobs[strongest_around(blobs[:, :2], blobs[:, 3], grey.size, limit)]):
        return Features.none()
    upright = blobs[:, 2, None, None] * np.eye(2)
    gradients = _gradients(space.data, space.layers, blobs, _ANGLE_STEP * upright, _ANGLE_SIDE)
    rows, angles = (each[:limit] for each in dominant_angles(*gradients, _ANGLE_WINDOW))
    if not len(blobs := blobs[rows]):
        return Features.none()
    frames = blobs[:, 2, None, None] * rotations(angles)
    dx, dy = _gradients(space.data, space.layers, blobs, _STEP * frames, _SIDE)
    dy *= -1  # OpenCV's descriptor counts directions with y up
    return Features(blobs[:, :2].copy(), frames, sift_descriptors(dx, dy))


@kernel
def _gradients(
    data: Single1, layers: Index2, blobs: Float2, steps: Float3, side: int
) -> tuple[Single2, Single2]:
    """Along the axes of `steps`, each (N, side^2), from the four samples around each place.

    They come from the layer below the blob's, since such coarse differences add blur. Beyond the
    image, its edge goes on.
    """
    dx = np.empty((len(blobs), side * side), np.float32)
    dy = np.empty((len(blobs), side * side), np.float32)
    u, v, patch = stack_singles(_SAMPLES), stack_singles(_SAMPLES), stack_singles(_SAMPLES)
    right, down, at = stack_singles(_SAMPLES), stack_singles(_SAMPLES), stack_offsets(_SAMPLES)
    wide, zero = side + 1, np.float32(0)
    for k in range(wide * wide):
        u[k], v[k] = k % wide - side / 2, k // wide - side / 2
    for n in range(len(blobs)):
        layer = int(blobs[n, 4])
        width, step = layers[layer, 1], layers[layer, 3]
        x0, y0 = np.float32(blobs[n, 0] / step), np.float32(blobs[n, 1] / step)
        a, b = np.float32(steps[n, 0, 0] / step), np.float32(steps[n, 0, 1] / step)
        c, d = np.float32(steps[n, 1, 0] / step), np.float32(steps[n, 1, 1] / step)
        last_x, last_y = np.float32(width - 1.01), np.float32(layers[layer, 2] - 1.01)
        for k in range(wide * wide):
            x = min(max(x0 + a * u[k] + b * v[k], zero), last_x)
            y = min(max(y0 + c * u[k] + d * v[k], zero), last_y)
            column, row = np.int32(x), np.int32(y)
            right[k], down[k] = x - np.float32(column), y - np.float32(row)
            at[k] = row * np.int32(width) + column
        image = offset(pointer_to(data), layers[layer, 0])
        for k in range(wide * wide):
            p = offset(image, at[k])
            upper = p[0] + right[k] * (p[1] - p[0])
            lower = p[width] + right[k] * (p[width + 1] - p[width])
            patch[k] = upper + down[k] * (lower - upper)
        for i in range(side):
            for j in range(side):
                q, place = offset(patch, i * wide + j), np.uint64(i * side + j)
                falling, rising = q[wide + 1] - q[0], q[1] - q[wide]
                dx[n, place], dy[n, place] = falling + rising, falling - rising
    return dx, dy
