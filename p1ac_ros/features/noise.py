"""How noisy an image is, and so at which scale and in which places it still shows detail."""

from dataclasses import dataclass

import cv2
import numpy as np

from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.support.arrays import Array, Byte2

_MEDIAN_PER_SIGMA = 6 * 0.6745
# Demosaicing and compression smear noise over neighbouring pixels, so that it shows best at half
# size. White noise shows there at an eighth of its level.
_HALF_SIZE_FACTOR = 5.0
_TOLERABLE = (0.25, 2.0)  # at levels 0 and 1, in standard deviations of the image
_NOISE_LEFT = (1.0, 0.27, 0.12, 0.06)  # of white noise, at each level of a pyramid
_WINDOW_SIGMA_PX = 3.0
_VISIBLE = 2.0  # contrast, in standard deviations of the noise


@dataclass(frozen=True)
class Noise:
    sigma: float = 0.0  # grey levels
    finest_level: int = 0  # of a pyramid; those below it are drowned

    @classmethod
    def of(cls, pyramid: Pyramid) -> "Noise":
        half = pyramid.level(1) if len(pyramid.levels) > 1 else cv2.pyrDown(pyramid.image)
        sigma = max(_sigma(pyramid.image), _HALF_SIZE_FACTOR * _sigma(half))
        contrast = cv2.meanStdDev(cv2.pyrDown(half))[1].item()
        return cls(sigma, sum(sigma > share * contrast for share in _TOLERABLE))

    def detailed(self, grey: Byte2) -> Byte2:
        """One where a patch could stand out from the noise, and else zero."""
        small, level = grey, self.finest_level + 1
        for _ in range(level):
            small = cv2.pyrDown(small)
        mean, mean_square = (
            cv2.GaussianBlur(small.astype(np.float32) ** power, (0, 0), _WINDOW_SIGMA_PX)
            for power in (1, 2)
        )
        stands_out = mean_square - mean**2 > (_VISIBLE * _NOISE_LEFT[level] * self.sigma) ** 2
        return cv2.resize(stands_out.astype(np.uint8), grey.shape[::-1])


def _sigma(grey: Byte2) -> float:
    """The product of two second differences is blind to edges along an axis (Immerkaer, 1996)."""
    down = _second_difference(grey)
    counts = np.bincount(np.abs(_second_difference(down.T)).ravel(), minlength=1).cumsum()
    return int(counts.searchsorted(counts[-1] / 2)) / _MEDIAN_PER_SIGMA


def _second_difference(values: Array) -> Array:
    """Along the first axis, at every fifth place."""
    middle = values[1:-1:5].astype(np.int16)
    return np.asarray(values[:-2:5] - 2 * middle + values[2::5])
