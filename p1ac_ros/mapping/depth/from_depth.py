"""Oriented points for features, from a depth image."""

import numpy as np

from p1ac_ros.geometry.camera import Camera, to_normalized
from p1ac_ros.geometry.correspondences import homogeneous
from p1ac_ros.mapping.points import fit_planes
from p1ac_ros.support.arrays import Float2, Index1, Index2, Single2

_NEAR = np.mgrid[-1:2, -1:2].reshape(2, -1).T
_AROUND = np.mgrid[-9:10:3, -9:10:3].reshape(2, -1).T
_MIN_NEAR, _MIN_AROUND = 4, 16
# Relative differences in depth beyond which a neighbour lies on another surface.
_NEAR_STEP, _AROUND_STEP = 0.04, 0.08


def lift_by_depth(camera: Camera, depth: Single2, pixels: Float2) -> tuple[Index1, Float2, Float2]:
    """The rows of `pixels` that lie on one surface, with points and normals in the camera."""
    centres = np.rint(pixels).astype(np.int64)
    near = _depth_at(depth, centres[:, None] + _NEAR)
    rows = np.flatnonzero(np.isfinite(near).sum(axis=1) >= _MIN_NEAR)
    near = near[rows]
    z = np.nanmean(near, axis=1)
    on_edge = np.nanmax(near, axis=1) - np.nanmin(near, axis=1) > _NEAR_STEP * z

    around = centres[rows, None] + _AROUND
    around_z = _depth_at(depth, around)
    rays = homogeneous(to_normalized(camera, around.reshape(-1, 2))[0])
    neighbours = rays.reshape(len(rows), len(_AROUND), 3) * around_z[:, :, None]
    same_surface = np.abs(neighbours[:, :, 2] - z[:, None]) < _AROUND_STEP * z[:, None]
    same_surface &= np.isfinite(neighbours[:, :, 0])

    points = homogeneous(to_normalized(camera, pixels[rows])[0]) * z[:, None]
    good = ~on_edge & (same_surface.sum(axis=1) >= _MIN_AROUND) & np.isfinite(points[:, 0])
    normals = fit_planes(np.nan_to_num(neighbours[good]), same_surface[good], -points[good])[1]
    return rows[good], points[good], normals


def _depth_at(depth: Single2, pixels: Index2) -> Float2:
    """NaN off the image and where the depth is unknown."""
    inside = np.clip(pixels, 0, np.array(depth.shape[::-1]) - 1)
    z = depth[inside[..., 1], inside[..., 0]].astype(np.float64)
    return np.where((inside == pixels).all(axis=-1) & (z > 0), z, np.nan)
