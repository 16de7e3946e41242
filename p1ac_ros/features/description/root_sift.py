"""RootSIFT descriptors: the square roots of gradient histograms, stored as bytes."""

import numpy as np

from p1ac_ros.support.arrays import Array, Byte2, Single2, unit_rows

_QUANTIZATION = 512


def root_descriptors(histograms: Array) -> Byte2:
    root = np.sqrt(histograms / np.maximum(histograms.sum(axis=1, keepdims=True), 1e-6))
    return np.asarray(np.minimum(np.rint(root * _QUANTIZATION), 255), np.uint8)


def unit_descriptors(descriptors: Array) -> Single2:
    """Stored descriptors as unit vectors, to be compared by dot product."""
    vectors = descriptors.astype(np.float32)
    return unit_rows(vectors, out=vectors)
