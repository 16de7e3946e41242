"""RootSIFT features whose angle and descriptor come from the affine-normalized patch."""

import math

import numpy as np

from p1ac_ros.features.description.gradients import (
    RIM,
    dominant_angles,
    gaussian_window,
    patch_gradients,
    sift_descriptors,
)
from p1ac_ros.features.detection.sift import detect_blobs, rotations
from p1ac_ros.features.local_features import Features
from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.support.arrays import Byte1, Byte2, Float1, Float2, Float3, Index2, Single3
from p1ac_ros.support.jit import kernel

_SHAPE_SIDE = 19
_SHAPE_STEP = 0.7  # radii a patch pixel
_WINDOW = gaussian_window(_SHAPE_SIDE, 4.5).ravel()
_ITERATIONS = 8
_ISOTROPIC = 0.998  # the geometric over the arithmetic mean of the moments' eigenvalues
_MAX_ELONGATION = 4.0
_FLAT = 1e-3  # a moment that keeps a blank patch round

_ANGLE_SIDE, _ANGLE_STEP = 17, 0.7  # patch pixels, and radii for each
_ANGLE_WINDOW = gaussian_window(_ANGLE_SIDE, 3.5)
_SIDE, _STEP = 25, 0.7


def normalized_patches(pyramid: Pyramid, pixels: Float2, steps: Float3, side: int) -> Single3:
    """(N, side, side). The offset u from a patch's centre lies at `pixels` + `steps` u.

    Beyond the image, its edge goes on.
    """
    pixels, steps = np.ascontiguousarray(pixels), np.ascontiguousarray(steps)
    return _sample(pyramid.data, pyramid.levels, pixels, steps, side)


@kernel
def _sample(data: Byte1, levels: Index2, pixels: Float2, steps: Float3, side: int) -> Single3:
    patches, half = np.empty((len(pixels), side, side), np.float32), (side - 1) / 2
    for n in range(len(pixels)):
        a, b, c, d = steps[n, 0, 0], steps[n, 0, 1], steps[n, 1, 0], steps[n, 1, 1]
        step = math.sqrt(abs(a * d - b * c))
        level = min(int(math.log2(step) + 0.5), len(levels) - 1) if step > 1 else 0
        start, stride, width, height = levels[level]
        shrink = 0.5**level
        for row in range(side):
            for column in range(side):
                u, v = column - half, row - half
                x = shrink * (pixels[n, 0] + a * u + b * v)
                y = shrink * (pixels[n, 1] + c * u + d * v)
                # Written so that NaN, too, stays on the image.
                x = min(x, width - 1.0) if x > 0 else 0.0
                y = min(y, height - 1.0) if y > 0 else 0.0
                fx, fy, at = x - int(x), y - int(y), start + int(y) * stride + int(x)
                upper = (1 - fx) * data[at] + fx * data[at + 1]
                lower = (1 - fx) * data[at + stride] + fx * data[at + stride + 1]
                patches[n, row, column] = (1 - fy) * upper + fy * lower
    return patches


def adapted_frames(pyramid: Pyramid, pixels: Float2, radii_px: Float1) -> Float3:
    """Frames of the circles' own area, at an arbitrary angle.

    Along an edge an ellipse would grow without end, so it stops at its last allowed shape.
    """
    frames, rows = radii_px[:, None, None] * np.eye(2), np.arange(len(pixels))
    for _ in range(_ITERATIONS):
        if not len(rows):
            break
        patches = normalized_patches(
            pyramid, pixels[rows], _SHAPE_STEP * frames[rows], _SHAPE_SIDE + 2 * RIM
        )
        dx, dy = patch_gradients(patches)
        xx, xy, yy = (
            np.einsum("na,na,a->n", first, second, _WINDOW).astype(np.float64)
            for first, second in ((dx, dx), (dx, dy), (dy, dy))
        )
        correction, isotropy = _inverse_root(xx + _FLAT, xy, yy + _FLAT)
        adapted = frames[rows] @ correction
        # For a shape of unit area and elongation e, the squared entries sum to e + 1 / e.
        spread = np.einsum("nij,nij->n", adapted, adapted) / radii_px[rows] ** 2
        is_allowed = spread < _MAX_ELONGATION + 1 / _MAX_ELONGATION
        frames[rows[is_allowed]] = adapted[is_allowed]
        rows = rows[is_allowed & (isotropy < _ISOTROPIC)]
    return frames


def _inverse_root(xx: Float1, xy: Float1, yy: Float1) -> tuple[Float3, Float1]:
    """M^(-1/2) scaled to unit determinant, which is adj(M) + sqrt(det M) I; and M's isotropy."""
    root = np.sqrt(np.maximum(xx * yy - xy**2, _FLAT**2))
    unscaled = np.column_stack([yy + root, -xy, -xy, xx + root]).reshape(-1, 2, 2)
    return unscaled / np.sqrt(root * (xx + yy + 2 * root))[:, None, None], 2 * root / (xx + yy)


def detect_affine_features(
    grey: Byte2, limit: int, mask: Byte2 | None = None, level: int = 0
) -> Features:
    pixels, radii_px = detect_blobs(grey, limit, mask, level)
    if not len(pixels):
        return Features.none()
    pyramid = Pyramid.of(grey)
    shapes = adapted_frames(pyramid, pixels, radii_px)
    patches = normalized_patches(pyramid, pixels, _ANGLE_STEP * shapes, _ANGLE_SIDE + 2 * RIM)
    rows, angles = dominant_angles(*patch_gradients(patches), _ANGLE_WINDOW)
    if not len(rows):
        return Features.none()
    pixels, frames = pixels[rows], shapes[rows] @ rotations(angles)
    patches = normalized_patches(pyramid, pixels, _STEP * frames, _SIDE + 2 * RIM)
    return Features(pixels, frames, sift_descriptors(*patch_gradients(patches)))
