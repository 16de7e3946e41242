"""RootSIFT features, with scale and angle as their affine frame."""

from collections.abc import Sequence

import cv2
import numpy as np

from p1ac_ros.features.description.root_sift import root_descriptors
from p1ac_ros.features.local_features import Features
from p1ac_ros.support.arrays import Byte2, Float1, Float2, Float3

# A quarter of OpenCV's default: plain walls and dim rooms keep features, and `limit` caps the rest.
_CONTRAST = 0.01
# OpenCV doubles the image about pixel corners but halves coordinates about pixel centres.
_UPSCALE_BIAS_PX = 0.25


def detect_features(grey: Byte2, limit: int, mask: Byte2 | None = None, level: int = 0) -> Features:
    """About the `limit` strongest features where `mask` is not zero.

    Each `level` halves the image first, which quarters the time and loses the finest features.
    """
    sift = cv2.SIFT.create(nfeatures=limit, contrastThreshold=_CONTRAST)
    keypoints, histograms = sift.detectAndCompute(*_reduced(grey, mask, level))
    if not keypoints:
        return Features.none()
    pixels, radii_px, angles = _in_full_image(keypoints, level)
    frames = radii_px[:, None, None] * rotations(angles)
    return Features(pixels, frames, root_descriptors(histograms))


def detect_blobs(grey: Byte2, limit: int, mask: Byte2 | None, level: int) -> tuple[Float2, Float1]:
    """The pixels and radii of the same features, each once however many angles it has."""
    sift = cv2.SIFT.create(nfeatures=limit, contrastThreshold=_CONTRAST)
    pixels, radii_px, _ = _in_full_image(sift.detect(*_reduced(grey, mask, level)), level)
    blobs = np.unique(np.column_stack([pixels, radii_px]), axis=0)
    return blobs[:, :2].copy(), blobs[:, 2].copy()


def rotations(angles: Float1) -> Float3:
    cos, sin = np.cos(angles), np.sin(angles)
    return np.column_stack([cos, -sin, sin, cos]).reshape(-1, 2, 2)


def _reduced(grey: Byte2, mask: Byte2 | None, level: int) -> tuple[Byte2, Byte2 | None]:
    for _ in range(level):
        grey = cv2.pyrDown(grey)
    return grey, None if mask is None else np.ascontiguousarray(mask[:: 2**level, :: 2**level])


def _in_full_image(keypoints: Sequence[cv2.KeyPoint], level: int) -> tuple[Float2, Float1, Float1]:
    """Pixels, radii and angles."""
    rows = np.array([(*k.pt, k.size, k.angle) for k in keypoints]).reshape(-1, 4)
    step = 2**level
    return step * (rows[:, :2] - _UPSCALE_BIAS_PX), step * rows[:, 2] / 2, np.radians(rows[:, 3])
