"""VLAD: one vector an image, for finding the views that look like it."""

import warnings
from collections.abc import Callable, Iterable

import numpy as np
from scipy.cluster.vq import kmeans2

from p1ac_ros.features.description.root_sift import unit_descriptors
from p1ac_ros.support.arrays import Byte2, Float1, Single1, Single2, unit_rows

_WORDS = 32
# The finest features are most of them, and come and go with blur, noise and resolution.
_MIN_RADIUS_PX = 2.2
_TRAINING_DESCRIPTORS = 30_000


def train_vocabulary(
    by_view: Iterable[Byte2], count: int, to_unit: Callable[[Byte2], Single2] = unit_descriptors
) -> Single2:
    """From a sample of the views' descriptors, which are `count` in all."""
    drawn = np.random.default_rng(0).permutation(count)[:_TRAINING_DESCRIPTORS]
    rows, parts, start = np.sort(drawn), [], 0
    for own in by_view:
        parts.append(own[rows[slice(*np.searchsorted(rows, [start, start + len(own)]))] - start])
        start += len(own)
    sample = to_unit(np.concatenate(parts)[np.searchsorted(rows, drawn)])
    with warnings.catch_warnings():
        # A word that attracts nothing keeps its place, which does no harm.
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        words: Single2 = kmeans2(sample, sample[:_WORDS].copy(), iter=15, minit="matrix")[0]
    return words


def retrieval_vector(descriptors: Single2, radii_px: Float1, vocabulary: Single2) -> Single1:
    """Residuals summed by nearest word, and normalized by word so that no texture dominates."""
    descriptors = descriptors[radii_px > _MIN_RADIUS_PX]
    nearest = (descriptors @ vocabulary.T - (vocabulary**2).sum(axis=1) / 2).argmax(axis=1)
    membership = (nearest == np.arange(len(vocabulary))[:, None]).astype(np.float32)
    residuals = membership @ descriptors - membership.sum(axis=1, keepdims=True) * vocabulary
    return unit_rows(unit_rows(residuals).ravel())
