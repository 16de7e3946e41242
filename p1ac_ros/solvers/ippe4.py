"""`ippe4`: Collins and Bartoli's IPPE on four points, through OpenCV."""

import cv2
import numpy as np

from p1ac_ros.solvers.solver import PointSolver
from p1ac_ros.support.arrays import Float1, Float2, Float3, Float4

_DEGENERATE = 1e-9


def solve_all(points: Float3, y: Float3) -> Float4:
    """IPPE wants a plane, so each four points are first moved onto the one that fits them best."""
    poses = np.full((len(points), 2, 3, 4), np.nan)
    rows = np.flatnonzero(np.isfinite(points).all(axis=(1, 2)) & np.isfinite(y).all(axis=(1, 2)))
    centres = points[rows].mean(axis=1)
    offsets = points[rows] - centres[:, None]
    _, extents, axes = np.linalg.svd(offsets, full_matrices=False)
    axes[:, 2] = np.cross(axes[:, 0], axes[:, 1])
    for row, centre, offset, (size, width, _), plane_from_points in zip(
        rows, centres, offsets, extents, axes, strict=True
    ):
        if width > _DEGENERATE * size:
            # At unit size, since OpenCV's tolerances are absolute.
            flat = offset @ plane_from_points.T * [1 / size, 1 / size, 0]
            for slot, (rotation, translation) in enumerate(_ippe(flat, y[row])):
                poses[row, slot, :, :3] = rotation = rotation @ plane_from_points
                poses[row, slot, :, 3] = size * translation - rotation @ centre
    return poses


def _ippe(flat: Float2, y: Float2) -> list[tuple[Float2, Float1]]:
    try:
        _, turns, shifts, _ = cv2.solvePnPGeneric(
            flat, y, np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_IPPE
        )
    except cv2.error:  # the four image points give no homography
        return []
    poses = [(cv2.Rodrigues(r)[0], t.ravel()) for r, t in zip(turns, shifts, strict=True)]
    return [(r, t) for r, t in poses if (flat @ r[2] + t[2] > 0).all() and np.isfinite(r @ t).all()]


# Neighbouring points are the likeliest to share a plane.
SOLVER = PointSolver(
    solve_all, ("ippe4",) * 2, sample_size=4, max_samples=5000, default_sampler="napsac"
)
