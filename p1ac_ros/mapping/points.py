"""Oriented points while a map is being built, and which feature sees which."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from p1ac_ros.geometry.poses import transform
from p1ac_ros.mapping.view_features import ViewFeatures
from p1ac_ros.support.arrays import Float2, Float3, Index1, unit_rows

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


@dataclass(frozen=True, eq=False)
class Points:
    positions: Float2
    normals: Float2
    of_feature: Index1  # each feature's point, or -1

    @classmethod
    def of_rows(cls, features: int, rows: Index1, positions: Float2, normals: Float2) -> "Points":
        """One point for each of some `rows` of that many features."""
        of_feature = np.full(features, -1)
        of_feature[rows] = np.arange(len(rows))
        return cls(positions, normals, of_feature)

    @classmethod
    def none(cls, features: int) -> "Points":
        return cls(np.empty((0, 3)), np.empty((0, 3)), np.full(features, -1))

    @classmethod
    def joined(cls, parts: Sequence["Points"]) -> "Points":
        """The parts' points and features, end to end."""
        starts = np.cumsum([0, *(len(part.positions) for part in parts[:-1])])
        return cls(
            np.concatenate([part.positions for part in parts]),
            np.concatenate([part.normals for part in parts]),
            np.concatenate(
                [
                    np.where(part.of_feature >= 0, part.of_feature + start, -1)
                    for part, start in zip(parts, starts, strict=True)
                ]
            ),
        )

    def of(self, features: Index1) -> "Points":
        """Those of some features alone."""
        point = self.of_feature[features]
        rows = np.flatnonzero(point >= 0)
        own = point[rows]
        return Points.of_rows(len(features), rows, self.positions[own], self.normals[own])

    def moved(self, a_from_b: Float2) -> "Points":
        normals = self.normals @ a_from_b[:3, :3].T
        return Points(transform(a_from_b, self.positions), normals, self.of_feature)

    def completed_by(self, others: "Points") -> "Points":
        """The features that have no point here take theirs from `others`."""
        both = Points.joined([self, others])
        own, other = both.of_feature.reshape(2, -1)
        point_of = np.where(own >= 0, own, other)
        seen = point_of >= 0
        used, point_of[seen] = np.unique(point_of[seen], return_inverse=True)
        return Points(both.positions[used], both.normals[used], point_of)


def oriented(view_features: ViewFeatures, positions: Float2, point_of: Index1) -> Points:
    """Triangulated points, with the normals of their cloud."""
    seen, to_camera = point_of >= 0, np.zeros_like(positions)
    directions = np.concatenate([rays.direction for rays in view_features.rays()])
    np.subtract.at(to_camera, point_of[seen], directions[seen])
    return Points(positions, cloud_normals(positions, to_camera), point_of)
