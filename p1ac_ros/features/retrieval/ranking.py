"""Ranking views by their retrieval vectors, in a time that hardly depends on their number."""

from collections.abc import Callable

import cv2
import numpy as np

from p1ac_ros.support.arrays import Float1, Index1, Single1

_SHORTLIST = 256  # views: fewer are quicker, and may leave a good one to the signs' rough order
_AVERAGED = 64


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
