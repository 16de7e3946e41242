"""Finding the views that look like an image: one VLAD vector each, and their ranking."""

import warnings
from collections.abc import Callable, Iterable

import cv2
import numpy as np
from scipy.cluster.vq import kmeans2

from p1ac_ros.features.description.root_sift import unit_descriptors
from p1ac_ros.support.arrays import Byte2, Float1, Index1, Single1, Single2, unit_rows

_WORDS = 32
# The finest features are most of them, and come and go with blur, noise and resolution.
_MIN_RADIUS_PX = 2.2
_TRAINING_DESCRIPTORS = 30_000

_SHORTLIST = 256  # views: fewer are quicker, and may leave a good one to the signs' rough order
_AVERAGED = 64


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


class ViewRanker:
    """The vectors' signs order all views. Dot products, to 8 bits, then order the best of them."""

    def __init__(self, vector_of: Callable[[int], Single1], views: int) -> None:
        # What all views share changes no ranking, and would use up the bits.
        some = np.unique(np.linspace(0, views - 1, _AVERAGED).astype(int)).tolist()
        self._mean: Float1 = np.array([vector_of(view) for view in some], float).mean(axis=0)
        self._codes, self._steps = np.empty((views, len(self._mean)), np.int8), np.empty(views)
        self._signs = np.empty((views, len(np.packbits(self._mean > 0))), np.uint8)
        for view in range(views):
            own = vector_of(view) - self._mean
            self._steps[view] = step = np.abs(own).max() / 127 or 1.0
            self._codes[view], self._signs[view] = np.rint(own / step), np.packbits(own > 0)

    def ranked(self, vector: Single1) -> Index1:
        """Every view, from the one with the largest dot product."""
        order = np.arange(len(self._codes))
        if len(order) > _SHORTLIST:
            signs = np.packbits(vector > self._mean)[None]
            unlike = cv2.batchDistance(
                self._signs, signs, cv2.CV_32S, None, None, cv2.NORM_HAMMING, 1
            )
            # NumPy sorts 16 bits in linear time.
            order = np.argsort(unlike[0].ravel().astype(np.uint16), kind="stable")
        best = order[:_SHORTLIST]
        products = self._steps[best] * (self._codes[best].astype(np.float32) @ vector)
        order[:_SHORTLIST] = best[np.argsort(-products, kind="stable")]
        return order
