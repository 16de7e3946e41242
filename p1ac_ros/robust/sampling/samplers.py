"""The order in which RANSAC tries correspondences.

A sampler takes a problem, the sample size m, the most samples that will be asked for, and a seed.
It returns a function that gives the samples numbered from `start` to `stop`, as rows (B, m).
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from p1ac_ros.robust.problem import Problem
from p1ac_ros.support.arrays import Float1, Index1, Index2
from p1ac_ros.support.jit import kernel

Draw = Callable[[int, int], Index2]

_NEIGHBOURS = 20


def uniform(problem: Problem, size: int, _limit: int, seed: int) -> Draw:
    count = len(problem.acs)
    if size == 1:  # without replacement
        return _in_order(_shuffled(count, seed))
    rng = np.random.default_rng(seed)
    return lambda start, stop: _distinct(rng, np.full(stop - start, count), size)


def small_turns_first(problem: Problem, angle: float, seed: int) -> Draw:
    """`uniform` for single correspondences, but those of views that have turned by less than
    `angle` come first. Their affines are the most exact, and their solver is the cheapest."""
    order = _shuffled(len(problem.acs), seed)
    return _in_order(_small_first(order, problem.frames, problem.expected_angle, angle))


def exhaustive(problem: Problem, _size: int, _limit: int, _seed: int) -> Draw:
    return _in_order(np.arange(len(problem.acs)))


def prosac(problem: Problem, size: int, limit: int, seed: int) -> Draw:
    """Best first (Chum and Matas, 2005): by weight, and among equal weights in the given order."""
    ranked = np.argsort(-problem.columns[5], kind="stable")
    if size == 1:
        return _in_order(ranked)
    # The pool of the n best serves as many samples as uniform sampling would draw from it.
    pools = np.arange(size, len(ranked) + 1)
    expected = limit * np.prod([(pools - k) / (len(ranked) - k) for k in range(size)], axis=0)
    last_sample = np.cumsum(np.ceil(np.diff(expected, prepend=expected[0] - 1)))
    rng = np.random.default_rng(seed)

    def draw(start: int, stop: int) -> Index2:
        stage = np.searchsorted(last_sample, np.arange(start, stop), side="right")
        newest = pools[np.minimum(stage, len(pools) - 1)] - 1
        samples: Index2 = ranked[np.column_stack([newest, _distinct(rng, newest, size - 1)])]
        return samples

    return draw


def napsac(problem: Problem, size: int, limit: int, seed: int) -> Draw:
    """A random point and some of its neighbours in the query image (Myatt et al., 2002)."""
    if size == 1:
        return uniform(problem, size, limit, seed)
    y, rng = problem.columns[3:5].T, np.random.default_rng(seed)
    tree, neighbours = KDTree(y), min(_NEIGHBOURS, len(y) - 1)

    def draw(start: int, stop: int) -> Index2:
        near = tree.query(y[rng.integers(len(y), size=stop - start)], neighbours + 1)[1]
        others = 1 + _distinct(rng, np.full(len(near), neighbours), size - 1)
        return np.column_stack([near[:, 0], np.take_along_axis(near, others, axis=1)])

    return draw


SAMPLERS: dict[str, Callable[[Problem, int, int, int], Draw]] = {
    "uniform": uniform,
    "exhaustive": exhaustive,
    "prosac": prosac,
    "napsac": napsac,
}


def _in_order(rows: Index1) -> Draw:
    return lambda start, stop: rows[start:stop, None]


@kernel
def _small_first(order: Index1, frames: Index1, turn: Float1, angle: float) -> Index1:
    parted, count = np.empty(len(order), np.int64), 0
    for wanted in (True, False):
        for row in order:
            if (turn[frames[row]] < angle) == wanted:
                parted[count], count = row, count + 1
    return parted


@kernel
def _shuffled(count: int, seed: int) -> Index1:
    """Fisher-Yates on SplitMix64. Seeding NumPy's generator takes as long as a batch of samples."""
    order, state = np.arange(count), np.uint64(seed)
    for i in range(count - 1, 0, -1):
        state += np.uint64(0x9E3779B97F4A7C15)
        z = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        j = ((z >> np.uint64(32)) * np.uint64(i + 1)) >> np.uint64(32)
        order[i], order[j] = order[j], order[i]
    return order


def _distinct(rng: np.random.Generator, pools: Index1, size: int) -> Index2:
    """For each pool size n, `size` different numbers below n."""
    drawn = np.empty((len(pools), size), np.int64)
    for k in range(size):
        drawn[:, k] = rng.integers(pools - k)
        for earlier in np.sort(drawn[:, :k], axis=1).T:
            drawn[:, k] += drawn[:, k] >= earlier
    return drawn
