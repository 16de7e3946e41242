"""From more than eight bits to eight."""

import cv2
import numpy as np

from p1ac_ros.support.arrays import Array, Byte2

_SAMPLES = 20_000
_TAILS = (0.5, 99.5)  # percent: the pixels beyond may be dead, hot or glints
_SENSOR_BITS = (8, 10, 12, 14, 16)
_FILLED = 1 / 3  # of a range by the picture: less keeps one longer, at a lower contrast
_MARGIN = 0.25  # of the picture's span, on each side
_MIN_COUNTS = 64  # of an integer range, so that a covered lens's noise stays small


class Contrast:
    """One camera's range of values. It stays as it is for as long as the picture fits it.

    A sensor's whole range is preferred, so that its 10 or 16 bits give what its 8 would.
    """

    def __init__(self) -> None:
        self._range: tuple[float, float] | None = None

    def to_bytes(self, grey: Array) -> Byte2:
        if grey.dtype == np.uint8:
            return grey
        sample = grey.ravel()[:: grey.size // _SAMPLES | 1]
        if not (sample := sample[np.isfinite(sample)]).size:
            return np.zeros(grey.shape, np.uint8)
        with np.errstate(all="ignore"):
            dark, bright = np.percentile(sample.astype(float), _TAILS).tolist()
            if self._range is None or not _fits(self._range, dark, bright):
                self._range = _range_for(dark, bright, is_integer=grey.dtype.kind != "f")
            low, high = map(np.float32, self._range)
            shares = (grey.astype(np.float32) - low) / (high - low)
        return cv2.convertScaleAbs(np.fmin(np.fmax(shares, 0), 1), alpha=255)


def _fits(span: tuple[float, float], dark: float, bright: float) -> bool:
    low, high = span
    return low <= dark and bright <= high and bright - dark >= _FILLED * (high - low)


def _range_for(dark: float, bright: float, is_integer: bool) -> tuple[float, float]:
    tops = [2.0**bits - 1 for bits in _SENSOR_BITS]
    for top in tops if is_integer else [1.0, *tops]:
        if _fits((0.0, top), dark, bright):
            return 0.0, top
    half = max((0.5 + _MARGIN) * (bright - dark), _MIN_COUNTS / 2 if is_integer else 0.0)
    return (dark + bright) / 2 - half, (dark + bright) / 2 + half
