"""Whether a consensus is more than chance would give."""

import math

import numpy as np

from p1ac_ros.robust.problem import NOWHERE
from p1ac_ros.support.arrays import Float1, Float2
from p1ac_ros.support.jit import inline, kernel

_FALSE_ALARMS = 0.01
_POINTS_FOR_SPREAD = 48


@kernel
def is_significant(inliers: int, columns: Float2, threshold: float) -> bool:
    """Any three points fit some pose, and each other point then fits with some probability p.

    The consensus counts if, over all triples, one as large is expected less than 0.01 times. The
    binomial tail is bounded by its first term and a geometric series.
    """
    count = columns.shape[1]
    others, more = count - 3, inliers - 3
    p = math.pi * threshold**2 / (_spread(columns[3], threshold) * _spread(columns[4], threshold))
    if not more > others * p:
        return False
    first = _log_choose(others, more) + more * math.log(p) + (others - more) * math.log1p(-p)
    ratio = (others - more) * p / ((more + 1) * (1 - p))
    return more > 0 and _log_choose(count, 3) + first - math.log1p(-ratio) < math.log(_FALSE_ALARMS)


@inline
def _spread(y: Float1, threshold: float) -> float:
    """The width that the points would cover if they were spread as between their quartiles."""
    ordered, count = np.zeros(_POINTS_FOR_SPREAD), 0
    for i in range(0, len(y), len(y) // _POINTS_FOR_SPREAD + 1):
        if y[i] < NOWHERE:
            at = count
            while at and ordered[at - 1] > y[i]:
                ordered[at] = ordered[at - 1]
                at -= 1
            ordered[at] = y[i]
            count += 1
    return 2 * float(ordered[count - 1 - count // 4] - ordered[count // 4] + threshold)


@inline
def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
