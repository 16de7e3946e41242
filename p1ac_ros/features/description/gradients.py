"""The gradients of a stack of patches, and histograms of their directions."""

import functools
import math

import cv2
import numpy as np

from p1ac_ros.features.description.root_sift import root_descriptors
from p1ac_ros.support.arrays import (
    Byte2,
    Float1,
    Index1,
    Single2,
    Single3,
    unit_rows,
)
from p1ac_ros.support.jit import kernel, offset, pointer_to

#: The pixels on each side of a patch that only serve the gradients of those inside.
RIM = 2

_SMOOTHING = np.array([1, 4, 6, 4, 1], np.float32)
_DERIVATIVE = np.array([-1, -2, 0, 2, 1], np.float32)
_ANGLE_BINS = 36
# Three passes of (1, 2, 1) around the circle of directions.
_AROUND = np.linalg.matrix_power(sum(np.roll(np.eye(_ANGLE_BINS), k, 0) for k in (-1, 0, 0, 1)), 3)
_SECOND_PEAK = 0.8  # of the highest
_CELLS, _BINS = 4, 8
_CLIP = 0.2  # Lowe's bound on one entry of the unit histogram


def patch_gradients(patches: Single3) -> tuple[Single2, Single2]:
    """Along x and y, each (N, A) over the A pixels inside the rim, row by row."""
    stacked = patches.reshape(-1, patches.shape[2])
    dx, dy = (
        cv2.sepFilter2D(stacked, -1, *taps)
        .reshape(patches.shape)[:, RIM:-RIM, RIM:-RIM]
        .reshape(len(patches), -1)
        for taps in ((_DERIVATIVE, _SMOOTHING), (_SMOOTHING, _DERIVATIVE))
    )
    return dx, dy


def gaussian_window(side: int, sigma: float) -> Single2:
    """(side, side), with `sigma` in pixels."""
    profile = cv2.getGaussianKernel(side, sigma, cv2.CV_32F)
    return np.asarray(profile @ profile.T)


def direction_histograms(dx: Single2, dy: Single2, cells: Single2, bins: int) -> Single3:
    """(N, C, bins), from the x axis towards y. `cells` (A, C) is each pixel's weight in each."""
    magnitude, angle = cv2.cartToPolar(dx, dy)
    return _histograms(
        magnitude, angle, *np.divmod(np.flatnonzero(cells), cells.shape[1]), cells, bins
    )


def dominant_angles(dx: Single2, dy: Single2, window: Single2) -> tuple[Index1, Float1]:
    """Each strong peak of the gradients' directions: its patch, and its angle there."""
    votes = direction_histograms(dx, dy, window.reshape(-1, 1), _ANGLE_BINS)[:, 0]
    votes = votes @ _AROUND
    before, after = np.roll(votes, 1, axis=1), np.roll(votes, -1, axis=1)
    is_strong = votes >= _SECOND_PEAK * votes.max(axis=1, keepdims=True)
    rows, bins = peaks = np.nonzero(is_strong & (votes > before) & (votes >= after))
    vertex = (before - after)[peaks] / (2 * (before - 2 * votes + after)[peaks])
    return rows, (bins + vertex) * (2 * np.pi / _ANGLE_BINS)


def sift_descriptors(dx: Single2, dy: Single2) -> Byte2:
    """RootSIFT of square patches that are five of its cells wide."""
    cells = _cell_weights(math.isqrt(dx.shape[1]))
    histograms = direction_histograms(dx, dy, cells, _BINS).reshape(len(dx), -1)
    return root_descriptors(np.minimum(unit_rows(histograms), _CLIP))


@functools.cache
def _cell_weights(side: int) -> Single2:
    """(A, 16): a pixel is shared between the nearest cells, and counts less far from the centre."""
    cell_side = side / (_CELLS + 1)
    in_cells = (np.arange(side) - (side - 1) / 2) / cell_side + (_CELLS - 1) / 2
    shares = np.maximum(1 - np.abs(in_cells[:, None] - np.arange(_CELLS)), 0)
    window = gaussian_window(side, cell_side * _CELLS / 2).reshape(-1, 1)
    return np.asarray(window * np.kron(shares, shares), np.float32)


@kernel
def _histograms(
    magnitude: Single2, angle: Single2, pixels: Index1, cells: Index1, weights: Single2, bins: int
) -> Single3:
    """`pixels` and `cells` are the places in `weights` that are not zero."""
    count, area = angle.shape
    histograms = np.empty((count, weights.shape[1], bins), np.float32)
    # Two spare bins take the votes at a full turn, so that the inner loop need not wrap around.
    own = np.empty((weights.shape[1], bins + 2), np.float32)
    below = np.empty(area, np.int32)
    lower, upper = np.empty(area, np.float32), np.empty(area, np.float32)
    per_radian = np.float32(bins / (2 * math.pi))
    for n in range(count):
        for i in range(area):
            place = angle[n, i] * per_radian
            below[i] = np.int32(place)
            upper[i] = (place - np.float32(below[i])) * magnitude[n, i]
            lower[i] = magnitude[n, i] - upper[i]
        for k in range(own.size):
            pointer_to(own)[k] = 0
        for k in range(len(pixels)):
            pixel, weight = np.uint64(pixels[k]), weights[np.uint64(pixels[k]), np.uint64(cells[k])]
            votes = offset(pointer_to(own), cells[k] * (bins + 2) + below[pixel])
            votes[0], votes[1] = votes[0] + weight * lower[pixel], votes[1] + weight * upper[pixel]
        for cell in range(len(own)):
            own[cell, 0] += own[cell, bins]
            own[cell, 1] += own[cell, bins + 1]
            for k in range(bins):
                histograms[n, cell, k] = own[cell, k]
    return histograms
