"""Whether a consensus is more than chance would give."""

import math

import numpy as np
from scipy.special import bdtrc

from p1ac_ros.support.arrays import Float2

_FALSE_ALARMS = 0.01
_POINTS_FOR_SPREAD = 256


def is_significant(inliers: int, y: Float2, threshold: float) -> bool:
    """Any three points fit some pose, and each other point then fits with some probability.

    The consensus counts if, over all triples, one as large is expected less than 0.01 times.
    """
    if inliers <= 3:
        return False
    tail = bdtrc(inliers - 4, len(y) - 3, _chance_of_fitting(y, threshold))
    return bool(math.comb(len(y), 3) * tail < _FALSE_ALARMS)


def _chance_of_fitting(y: Float2, threshold: float) -> float:
    """The inlier disc's share of the area that the points cover, judged by their quartiles."""
    some = y[:: len(y) // _POINTS_FOR_SPREAD + 1]
    ordered = np.sort(some[np.isfinite(some).all(axis=1)], axis=0)
    if not len(ordered):
        return 1.0
    quarter = len(ordered) // 4
    width, height = 2 * (ordered[-1 - quarter] - ordered[quarter] + threshold)
    return float(math.pi * threshold**2 / (width * height))
