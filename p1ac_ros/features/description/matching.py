"""Matching descriptors between two images."""

import numpy as np

from p1ac_ros.support.arrays import Float1, Index2, Single2
from p1ac_ros.support.jit import kernel


def mutual_matches(first: Single2, second: Single2, ratio: float) -> tuple[Index2, Float1]:
    """Rows (M, 2) of unit descriptors that are each other's nearest and pass Lowe's ratio test,
    and the ratio of each."""
    return _mutual(first @ second.T, ratio)


@kernel
def _mutual(similarity: Single2, ratio: float) -> tuple[Index2, Float1]:
    rows, columns = similarity.shape
    best, runner_up = np.full(columns, -1, np.float32), np.full(columns, -1, np.float32)
    best_row = np.zeros(columns, np.int32)
    for i in range(rows):
        for j in range(columns):
            value, leader = similarity[i, j], best[j]
            beaten = leader if value > leader else value
            runner_up[j] = beaten if beaten > runner_up[j] else runner_up[j]
            best_row[j] = np.int32(i) if value > leader else best_row[j]
            best[j] = value if value > leader else leader
    matches, ratios, count = np.empty((columns, 2), np.int64), np.empty(columns), 0
    for j in range(columns if rows else 0):
        # The squared distance of unit vectors is 2 (1 - similarity).
        if 1 - best[j] < ratio**2 * (1 - runner_up[j]):
            i, better = best_row[j], 0
            for other in range(columns):
                better += similarity[i, other] > best[j]
            if not better:
                matches[count, 0], matches[count, 1] = i, j
                ratios[count] = np.sqrt(max(1 - best[j], 0) / (1 - runner_up[j]))
                count += 1
    return matches[:count], ratios[:count]
