"""RootSIFT features, with scale and angle as their affine frame."""

from collections.abc import Sequence

import cv2
import numpy as np

from p1ac_ros.features.description.root_sift import root_descriptors
from p1ac_ros.features.local_features import Features, strongest_around
from p1ac_ros.support.arrays import Byte2, Float1, Float2, Float3, Index1

# A quarter of OpenCV's default: plain walls and dim rooms keep features, and `limit` caps the rest.
_CONTRAST = 0.01
# OpenCV doubles the image about pixel corners but halves coordinates about pixel centres.
_UPSCALE_BIAS_PX = 0.25


def detect_features(grey: Byte2, limit: int, mask: Byte2 | None = None, level: int = 0) -> Features:
    """Up to `limit` strong features, well spread, where `mask` is not zero.

    Each `level` halves the image first, which quarters the time and loses the finest features.
    """
    sift = cv2.SIFT.create(contrastThreshold=_CONTRAST)
    keypoints, histograms = sift.detectAndCompute(*_reduced(grey, mask, level))
    if not keypoints:
        return Features.none()
    rows, pixels, radii_px, angles = _best(keypoints, level, grey.size, limit)
    frames = radii_px[:, None, None] * rotations(angles)
    return Features(pixels, frames, root_descriptors(histograms[rows]))


def detect_blobs(grey: Byte2, limit: int, mask: Byte2 | None, level: int) -> tuple[Float2, Float1]:
    """The pixels and radii of the same features, each once however many angles it has."""
    keypoints = cv2.SIFT.create(contrastThreshold=_CONTRAST).detect(*_reduced(grey, mask, level))
    _, pixels, radii_px, _ = _best(keypoints, level, grey.size, limit)
    blobs = np.unique(np.column_stack([pixels, radii_px]), axis=0)
    return blobs[:, :2].copy(), blobs[:, 2].copy()


def rotations(angles: Float1) -> Float3:
    cos, sin = np.cos(angles), np.sin(angles)
    return np.column_stack([cos, -sin, sin, cos]).reshape(-1, 2, 2)


def _reduced(grey: Byte2, mask: Byte2 | None, level: int) -> tuple[Byte2, Byte2 | None]:
    for _ in range(level):
        grey = cv2.pyrDown(grey)
    return grey, None if mask is None else np.ascontiguousarray(mask[:: 2**level, :: 2**level])


def _best(
    keypoints: Sequence[cv2.KeyPoint], level: int, area: int, limit: int
) -> tuple[Index1, Float2, Float1, Float1]:
    """Their rows, and their pixels, radii and angles in the full image."""
    table = np.array([(*k.pt, k.size, k.angle, k.response) for k in keypoints]).reshape(-1, 5)
    pixels, radii_px = 2**level * (table[:, :2] - _UPSCALE_BIAS_PX), 2**level * table[:, 2] / 2
    rows = np.sort(strongest_around(pixels, table[:, 4], area, limit))
    return rows, pixels[rows], radii_px[rows], np.radians(table[rows, 3])
