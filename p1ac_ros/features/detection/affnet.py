"""The paper's features: DoG blobs, AffNet's shapes, OriNet's angles and a learned descriptor."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from p1ac_ros.features.detection.sift import detect_blobs
from p1ac_ros.features.learned import needing_extra
from p1ac_ros.features.local_features import Features
from p1ac_ros.support.arrays import Array, Byte2, Single2, unit_rows

if TYPE_CHECKING:
    from p1ac_ros.features.learned.patch_networks import PatchNetworks

_ZERO = 128
# Matches then lie about as many bytes apart as RootSIFT's, so the builder has one bound for both.
_QUANTIZATION = 320


class AffNetDetector:
    """It is pickled as plain arrays, so a Dask worker needs no file, and a scheduler no torch."""

    def __init__(self, descriptor: str, weights: Path | None) -> None:
        with needing_extra("AffNet"):
            from p1ac_ros.features.learned.patch_weights import read_state
        self._states = {
            name: read_state(name, weights) for name in ("AffNet", "OriNet", descriptor)
        }

    def __call__(
        self, grey: Byte2, limit: int, mask: Byte2 | None = None, level: int = 0
    ) -> Features:
        pixels, radii_px = detect_blobs(grey, limit, mask, level)
        if not len(pixels):
            return Features.none()
        frames, vectors = self._networks.describe(grey, pixels, radii_px)
        codes = np.rint(_ZERO + _QUANTIZATION * unit_rows(vectors))
        return Features(pixels, frames, np.clip(codes, 0, 255).astype(np.uint8))

    def __getstate__(self) -> dict[str, Any]:
        return {"_states": self._states}

    @functools.cached_property
    def _networks(self) -> "PatchNetworks":
        with needing_extra("AffNet"):
            from p1ac_ros.features.learned.patch_networks import PatchNetworks
        return PatchNetworks(self._states)


def signed_unit_descriptors(descriptors: Array) -> Single2:
    """Stored descriptors as unit vectors, to be compared by dot product."""
    return unit_rows(descriptors.astype(np.float32) - _ZERO)
