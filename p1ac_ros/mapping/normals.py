"""Surface normals, fitted to neighbouring points."""

import numpy as np
from scipy.spatial import KDTree

from p1ac_ros.support.arrays import Float2, Float3, unit_rows

_NEIGHBOURS = 30
_CHUNK = 50_000
# Depth errors stretch a cloud along the rays, which would turn a plain fit edge-on to the camera.
_PULL_TO_CAMERA = 0.03


def cloud_normals(positions: Float2, to_camera: Float2) -> Float2:
    """Unit normals (P, 3) of a sparse cloud, on the side from which each point was seen."""
    tree, count = KDTree(positions), min(_NEIGHBOURS, len(positions))
    normals = np.empty_like(positions)
    for start in range(0, len(positions), _CHUNK):
        rows = slice(start, start + _CHUNK)
        neighbours = tree.query(positions[rows], list(range(1, count + 1)))[1]
        weights = np.ones(neighbours.shape)
        normals[rows] = fit_planes(positions[neighbours], weights, to_camera[rows])[1]
    return normals


def fit_planes(neighbours: Float3, weights: Float2, to_camera: Float2) -> tuple[Float2, Float2]:
    """The centroid and unit normal of each weighted set of points (P, K, 3)."""
    shares = (weights / weights.sum(axis=1, keepdims=True))[:, :, None]
    centroids = (shares * neighbours).sum(axis=1)
    offsets = neighbours - centroids[:, None]
    scatter = (shares * offsets).swapaxes(1, 2) @ offsets
    facing = unit_rows(to_camera)
    pull = _PULL_TO_CAMERA * np.trace(scatter, axis1=1, axis2=2) + np.finfo(np.float32).tiny
    scatter -= pull[:, None, None] * facing[:, :, None] * facing[:, None, :]
    normals = np.linalg.eigh(scatter)[1][:, :, 0]
    return centroids, np.where(np.sum(normals * facing, axis=1)[:, None] < 0, -normals, normals)
