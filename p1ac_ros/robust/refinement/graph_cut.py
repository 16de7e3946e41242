"""The local optimization of graph-cut RANSAC (Barath and Matas, CVPR 2018).

Inliers come in clumps. So points are labelled all at once, by a minimum cut that weighs each
one's error against its neighbours' labels, and the pose is fitted again to subsets of the inliers.
"""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order, maximum_flow
from scipy.spatial import KDTree

from p1ac_ros.robust.refinement.table import NonMinimalSteps
from p1ac_ros.robust.scoring.inlier_test import InlierTest
from p1ac_ros.support.arrays import Float1, Float2, Index2, Mask1

_NEIGHBOURS = 5
_COHERENCE = 0.14  # the weight of the pairwise terms
_CAPACITY = 1000  # per unit of energy; SciPy's flows are integers
_ROUNDS = 4
_SUBSETS, _SUBSET_SIZE = 4, 28
# A neighbourhood cannot outweigh an error of this many thresholds, so such points stay out.
_HOPELESS = 4.0


def cut_and_refit(
    inlier_test: InlierTest, refinement: NonMinimalSteps, pose: Float2, seed: int
) -> Float2:
    threshold, rng = inlier_test.threshold, np.random.default_rng(seed)
    score = inlier_test.score(pose, threshold)
    for _ in range(_ROUNDS):
        errors = inlier_test.errors(pose) / threshold
        near = np.flatnonzero(errors < _HOPELESS)
        if len(near) <= _NEIGHBOURS:
            break
        inliers = near[
            label_inliers(errors[near], _neighbour_pairs(inlier_test.problem.columns[3:5, near].T))
        ]
        subsets = [inliers]
        if len(inliers) > _SUBSET_SIZE:
            subsets += [rng.choice(inliers, _SUBSET_SIZE, replace=False) for _ in range(_SUBSETS)]
        fits = [
            refinement.finish(
                inlier_test.problem.columns.take(rows, axis=1), pose, _HOPELESS * threshold
            )
            for rows in subsets
        ]
        scores = [inlier_test.score(fit, threshold) for fit in fits]
        if max(scores) <= score:
            break
        pose, score = fits[int(np.argmax(scores))], max(scores)
    return pose


def label_inliers(errors: Float1, pairs: Index2) -> Mask1:
    """The labels of least energy, for errors in thresholds and pairs (E, 2) of neighbours.

    With k = 2^(-error^2), a point costs 1 - k as an inlier and k as an outlier. With m a pair's
    mean k, it costs 1 - m if both are inliers, m if both are outliers, and 1 otherwise.
    """
    count, k = len(errors), np.exp2(-(errors**2))
    half_preference = _COHERENCE * (k[pairs].mean(axis=1) - 0.5)
    preference = 2 * k - 1 + np.bincount(pairs.ravel(), np.repeat(half_preference, 2), count)
    source, sink, points = count, count + 1, np.arange(count)
    tails = np.concatenate([pairs.ravel(), np.where(preference > 0, source, points)])
    heads = np.concatenate([pairs[:, ::-1].ravel(), np.where(preference > 0, points, sink)])
    costs = np.concatenate([np.full(pairs.size, _COHERENCE / 2), np.abs(preference)])
    capacities = np.rint(_CAPACITY * costs).astype(np.int32)
    graph = csr_matrix((capacities, (tails, heads)), (count + 2, count + 2))
    unsaturated = graph - maximum_flow(graph, source, sink).flow > 0
    reached = breadth_first_order(unsaturated, source, return_predecessors=False)
    return np.isin(points, reached)


def _neighbour_pairs(y: Float2) -> Index2:
    nearest = KDTree(y).query(y, _NEIGHBOURS + 1)[1].ravel()
    own = np.repeat(np.arange(len(y)), _NEIGHBOURS + 1)
    keys = np.unique((np.minimum(own, nearest) * len(y) + np.maximum(own, nearest))[own != nearest])
    return np.column_stack(np.divmod(keys, len(y)))
