"""The gradients of a stack of patches, and histograms of their directions."""

import math

import cv2
import numpy as np

from p1ac_ros.support.arrays import Index2, Single2, Single3
from p1ac_ros.support.jit import kernel

#: The pixels on each side of a patch that only serve the gradients of those inside.
RIM = 2

_SMOOTHING = np.array([1, 4, 6, 4, 1], np.float32)
_DERIVATIVE = np.array([-1, -2, 0, 2, 1], np.float32)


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


def direction_histograms(patches: Single3, cells: Single2, bins: int) -> Single3:
    """(N, C, bins), from the x axis towards y. `cells` (A, C) is each pixel's weight in each."""
    magnitude, angle = cv2.cartToPolar(*patch_gradients(patches))
    shares = np.ascontiguousarray(np.argwhere(cells))
    return _histograms(magnitude, angle, cells, shares, bins)


@kernel
def _histograms(
    magnitude: Single2, angle: Single2, cells: Single2, shares: Index2, bins: int
) -> Single3:
    histograms = np.zeros((len(angle), cells.shape[1], bins), np.float32)
    for n in range(len(angle)):
        for k in range(len(shares)):
            pixel, cell = shares[k, 0], shares[k, 1]
            place = angle[n, pixel] * (bins / (2 * math.pi))
            place = place if place < bins else 0.0  # a full turn, rounded up
            below = int(place)
            above, fraction = below + 1 if below + 1 < bins else 0, place - below
            weight = magnitude[n, pixel] * cells[pixel, cell]
            histograms[n, cell, below] += (1 - fraction) * weight
            histograms[n, cell, above] += fraction * weight
    return histograms
