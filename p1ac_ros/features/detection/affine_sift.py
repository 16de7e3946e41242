"""RootSIFT features whose angle and descriptor come from the affine-normalized patch."""

import numpy as np

from p1ac_ros.features.description.gradients import RIM, direction_histograms, gaussian_window
from p1ac_ros.features.description.normalized_patches import normalized_patches
from p1ac_ros.features.description.root_sift import root_descriptors
from p1ac_ros.features.detection.baumberg import adapted_frames
from p1ac_ros.features.detection.sift import detect_blobs, rotations
from p1ac_ros.features.local_features import Features
from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.support.arrays import Byte2, Float1, Float2, Float3, Index1, Single2, unit_rows

_ANGLE_SIDE, _ANGLE_STEP = 17, 0.7  # patch pixels, and radii for each
_ANGLE_WINDOW = gaussian_window(_ANGLE_SIDE, 3.5).reshape(-1, 1)
_ANGLE_BINS = 36
_SECOND_PEAK = 0.8  # of the highest
_SIDE, _STEP = 25, 0.7
_CELLS, _BINS = 4, 8
_CLIP = 0.2  # Lowe's bound on one entry of the unit histogram


def detect_affine_features(
    grey: Byte2, limit: int, mask: Byte2 | None = None, level: int = 0
) -> Features:
    pixels, radii_px = detect_blobs(grey, limit, mask, level)
    if not len(pixels):
        return Features.none()
    pyramid = Pyramid.of(grey)
    shapes = adapted_frames(pyramid, pixels, radii_px)
    rows, angles = _dominant_angles(pyramid, pixels, shapes)
    if not len(rows):
        return Features.none()
    pixels, frames = pixels[rows], shapes[rows] @ rotations(angles)
    patches = normalized_patches(pyramid, pixels, _STEP * frames, _SIDE + 2 * RIM)
    histograms = direction_histograms(patches, _cell_weights(), _BINS).reshape(len(rows), -1)
    return Features(pixels, frames, root_descriptors(np.minimum(unit_rows(histograms), _CLIP)))


def _dominant_angles(pyramid: Pyramid, pixels: Float2, shapes: Float3) -> tuple[Index1, Float1]:
    """Each strong peak of the gradients' directions: its feature, and its angle in the patch."""
    patches = normalized_patches(pyramid, pixels, _ANGLE_STEP * shapes, _ANGLE_SIDE + 2 * RIM)
    votes = direction_histograms(patches, _ANGLE_WINDOW, _ANGLE_BINS)[:, 0].astype(np.float64)
    for _ in range(3):
        votes = np.roll(votes, 1, axis=1) + 2 * votes + np.roll(votes, -1, axis=1)
    before, after = np.roll(votes, 1, axis=1), np.roll(votes, -1, axis=1)
    is_strong = votes >= _SECOND_PEAK * votes.max(axis=1, keepdims=True)
    rows, bins = peaks = np.nonzero(is_strong & (votes > before) & (votes >= after))
    vertex = (before - after)[peaks] / (2 * (before - 2 * votes + after)[peaks])
    return rows, (bins + vertex) * (2 * np.pi / _ANGLE_BINS)


def _cell_weights() -> Single2:
    """(A, 16): a pixel is shared between the nearest cells, and counts less far from the centre."""
    cell_side = _SIDE / (_CELLS + 1)
    in_cells = (np.arange(_SIDE) - (_SIDE - 1) / 2) / cell_side + (_CELLS - 1) / 2
    shares = np.maximum(1 - np.abs(in_cells[:, None] - np.arange(_CELLS)), 0)
    window = gaussian_window(_SIDE, cell_side * _CELLS / 2).reshape(-1, 1)
    return np.asarray(window * np.kron(shares, shares), np.float32)
