"""Affine shape adaptation (Baumberg, 2000): warp a patch until its gradients are isotropic."""

import numpy as np

from p1ac_ros.features.description.gradients import RIM, gaussian_window, patch_gradients
from p1ac_ros.features.description.normalized_patches import normalized_patches
from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.support.arrays import Float1, Float2, Float3

_SIDE = 19
_STEP = 0.7  # radii a patch pixel
_WINDOW = gaussian_window(_SIDE, 4.5).ravel()
_ITERATIONS = 8
_ISOTROPIC = 0.998  # the geometric over the arithmetic mean of the moments' eigenvalues
_MAX_ELONGATION = 4.0
_FLAT = 1e-3  # a moment that keeps a blank patch round


def adapted_frames(pyramid: Pyramid, pixels: Float2, radii_px: Float1) -> Float3:
    """Frames of the circles' own area, at an arbitrary angle.

    Along an edge an ellipse would grow without end, so it stops at its last allowed shape.
    """
    frames, rows = radii_px[:, None, None] * np.eye(2), np.arange(len(pixels))
    for _ in range(_ITERATIONS):
        if not len(rows):
            break
        patches = normalized_patches(pyramid, pixels[rows], _STEP * frames[rows], _SIDE + 2 * RIM)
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
