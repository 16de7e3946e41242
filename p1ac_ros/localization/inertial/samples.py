"""An IMU's recent samples, and their integrals."""

import math
from bisect import bisect_right

import numpy as np

from p1ac_ros.geometry.linalg import (
    apply,
    combine,
    compose,
    count_below,
    minus,
    plus,
    rotation_of,
    scaled,
    store_pose,
    transposed,
)
from p1ac_ros.support.arrays import Array, Float1, Float2
from p1ac_ros.support.jit import compile_kernels, expect, optional_kernel

_MAX_GAP = 0.11  # seconds between samples: more serves a slower IMU, and misses more of a jolt
_MAX_HOLD = 0.025  # seconds for which the newest rate is held: more forgives samples that come late
_KEPT_SECONDS, _FIRST_SIZE, _MAX_SIZE = 10.0, 4096, 2**20
_SET_BACK = 1.0  # seconds: a sample that is older by less than this is out of order, and dropped


class Samples:
    def __init__(self) -> None:
        self._rows = np.empty((_FIRST_SIZE, 7))  # the stamp, the rate and the acceleration
        self._count = self.received = 0
        self.needed_from = -math.inf  # the stamp of the newest image

    @property
    def newest(self) -> float:
        return float(self._rows[self._count - 1, 0]) if self._count else math.nan

    def add(self, stamp: float, rate: Float1, acceleration: Float1) -> None:
        if not self.received:
            expect_imu()
            compile_kernels()
        self.received += 1
        if stamp < self.newest - _SET_BACK:
            self._count = 0
        if stamp <= self.newest:
            return
        if self._count == len(self._rows):
            kept = self._rows[self._rows[:, 0] > self.needed_from - _KEPT_SECONDS][
                -_MAX_SIZE // 2 :
            ]
            self._count, spare = len(kept), max(len(kept), _FIRST_SIZE)
            self._rows = np.concatenate([kept, np.empty((spare, 7))])
        row = self._rows[self._count]
        row[0], row[1:4], row[4:] = stamp, rate, acceleration
        self._count += 1

    def turn(self, start: float, end: float, bias: Float1) -> tuple[Float2, Float1] | None:
        """The rotation from one stamp to a later one, and the rate at that. None across a gap."""
        turn, rate, _ = _integrated(self._rows[: self._count], start, end, bias)
        return None if math.isnan(rate[0]) else (turn, rate)

    def mean_force(self, stamp: float, seconds: float, bias: Float1) -> Float1 | None:
        """Of the `seconds` before, on the axes at `stamp`. That points up, more or less."""
        force = _integrated(self._rows[: self._count], stamp - seconds, stamp, bias)[2]
        return None if math.isnan(force[0]) else force

    def force_near(self, stamp: float) -> float:
        """The median size of the acceleration in the second before; NaN without samples."""
        rows = self._between(stamp - 1.0, stamp)
        return float(np.median(np.linalg.norm(rows[:, 4:], axis=1))) if len(rows) else math.nan

    def angles(self, stamps: Array) -> tuple[Array, Array]:
        """The rate's integral (..., 3) up to each stamp, and how many gaps lie before that; NaN
        outside the samples. Differences of the first stand for small turns."""
        rows = self._between(stamps.min() - _MAX_GAP, stamps.max() + _MAX_GAP)
        if len(rows) < 2:
            return np.full((*stamps.shape, 3), np.nan), np.full(stamps.shape, np.nan)
        rows = np.vstack([rows, rows[-1] + (_MAX_HOLD, 0, 0, 0, 0, 0, 0)])
        times, steps = rows[:, 0], np.diff(rows[:, 0])[:, None]
        parts = np.hstack([steps * (rows[1:, 1:4] + rows[:-1, 1:4]) / 2, steps > _MAX_GAP])
        sums = np.vstack([np.zeros(4), parts.cumsum(axis=0)])
        found = np.stack([np.interp(stamps, times, each, np.nan, np.nan) for each in sums.T], -1)
        return found[..., :3], found[..., 3]

    def _between(self, start: float, end: float) -> Float2:
        rows = self._rows[: self._count]
        return rows[bisect_right(rows[:, 0], start) : bisect_right(rows[:, 0], end)]


def expect_imu() -> None:
    """Have `compile_kernels` include the IMU's, so that its first sample need not wait for them."""
    expect(_integrated)


@optional_kernel
def _integrated(
    rows: Float2, start: float, end: float, bias: Float1
) -> tuple[Float2, Float1, Float1]:
    """The turn, the rate at the end and the mean acceleration on its axes; the last two are NaN
    across a gap. The rate is linear between samples."""
    turn, last_rate, mean = np.eye(4), np.full(3, np.nan), np.full(3, np.nan)
    first, zero = count_below(rows[:, 0], start), (0.0, 0.0, 0.0)
    if first == len(rows) or rows[first, 0] > start:
        first -= 1
    if first < 0 or not start <= end <= rows[-1, 0] + _MAX_HOLD:
        return turn, last_rate, mean
    rotation, force, rate = rotation_of(zero), zero, zero
    for i in range(first, len(rows)):
        later = min(i + 1, len(rows) - 1)
        span = rows[later, 0] - rows[i, 0] if later > i else _MAX_HOLD
        if span > _MAX_GAP:
            return turn, last_rate, mean
        low, high = max(rows[i, 0], start), min(rows[i, 0] + span, end)
        base = minus((rows[i, 1], rows[i, 2], rows[i, 3]), (bias[0], bias[1], bias[2]))
        rise = rows[later, 1] - rows[i, 1], rows[later, 2] - rows[i, 2], rows[later, 3] - rows[i, 3]
        middle = combine(1.0, base, ((low + high) / 2 - rows[i, 0]) / span, rise)
        measured = apply(rotation, (rows[i, 4], rows[i, 5], rows[i, 6]))
        force = plus(force, scaled(high - low, measured))
        rotation = compose(rotation, rotation_of(scaled(high - low, middle)))
        rate = combine(1.0, base, (high - rows[i, 0]) / span, rise)
        if high >= end:
            break
    store_pose(turn, rotation, zero)
    last_rate[0], last_rate[1], last_rate[2] = rate
    mean[0], mean[1], mean[2] = scaled(1 / (end - start), apply(transposed(rotation), force))
    return turn, last_rate, mean
