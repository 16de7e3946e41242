"""RootSIFT features, with scale and angle as their affine frame."""

from dataclasses import dataclass

import cv2
import numpy as np

from p1ac_ros.support.arrays import Array, Byte2, Float1, Float2, Float3, Single2, unit_rows

FEATURE_TYPE = "sift"
DESCRIPTOR_SIZE = 128

# A quarter of OpenCV's default: plain walls and dim rooms keep features, and `limit` caps the rest.
_CONTRAST = 0.01
# OpenCV doubles the image about pixel corners but halves coordinates about pixel centres.
_UPSCALE_BIAS_PX = 0.25
_QUANTIZATION = 512


@dataclass(frozen=True, eq=False)
class Features:
    pixel: Float2  # (N, 2)
    frame: Float3  # (N, 2, 2) takes the feature's unit circle to pixels
    descriptor: Byte2  # (N, 128)

    def __len__(self) -> int:
        return len(self.pixel)

    @property
    def radii_px(self) -> Float1:
        radii: Float1 = np.sqrt(np.abs(np.linalg.det(self.frame)))
        return radii


def detect_features(grey: Byte2, limit: int, mask: Byte2 | None = None, level: int = 0) -> Features:
    """About the `limit` strongest features where `mask` is not zero.

    Each `level` halves the image first, which quarters the time and loses the finest features.
    """
    step = 2**level
    for _ in range(level):
        grey = cv2.pyrDown(grey)
    if mask is not None:
        mask = np.ascontiguousarray(mask[::step, ::step])
    sift = cv2.SIFT.create(nfeatures=limit, contrastThreshold=_CONTRAST)
    keypoints, histograms = sift.detectAndCompute(grey, mask)
    if not keypoints:
        return Features(
            np.empty((0, 2)), np.empty((0, 2, 2)), np.empty((0, DESCRIPTOR_SIZE), np.uint8)
        )
    x, y, diameter, angle_deg = np.array([(*k.pt, k.size, k.angle) for k in keypoints]).T
    angle = np.radians(angle_deg)
    cos, sin = step * diameter / 2 * np.array([np.cos(angle), np.sin(angle)])
    root = np.sqrt(histograms / np.maximum(histograms.sum(axis=1, keepdims=True), 1))
    return Features(
        pixel=step * (np.column_stack([x, y]) - _UPSCALE_BIAS_PX),
        frame=np.column_stack([cos, -sin, sin, cos]).reshape(-1, 2, 2),
        descriptor=np.minimum(np.rint(root * _QUANTIZATION), 255).astype(np.uint8),
    )


def unit_descriptors(descriptors: Array) -> Single2:
    """Stored descriptors as unit vectors, to be compared by dot product."""
    return unit_rows(descriptors.astype(np.float32))
