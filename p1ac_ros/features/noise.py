"""How noisy an image is, and so at which scale and in which places it still shows detail."""

from dataclasses import dataclass

import cv2
import numpy as np

from p1ac_ros.support.arrays import Byte2

# The product of two second differences is blind to edges along either axis (Immerkaer, 1996).
_SECOND_DIFFERENCE = np.array([1, -2, 1], np.float32)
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
    def of(cls, grey: Byte2) -> "Noise":
        half = cv2.pyrDown(grey)
        sigma = max(_sigma(grey), _HALF_SIZE_FACTOR * _sigma(half))
        contrast = float(cv2.pyrDown(half).std())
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
    residual = cv2.sepFilter2D(grey, cv2.CV_16S, _SECOND_DIFFERENCE, _SECOND_DIFFERENCE)
    return float(np.median(np.abs(residual[::5, ::5]))) / _MEDIAN_PER_SIGMA
