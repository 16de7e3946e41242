"""The planes that most of a view's points lie on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from p1ac_ros.support.arrays import Float1, Float2, unit_rows

_MOST = 12
_SAMPLES = 500
_MIN_POINTS = 8
_THICKNESS = 0.005  # of a point's distance from the camera


class Plane(NamedTuple):
    point: Float1
    normal: Float1  # towards the camera


def dominant_planes(points: Float2, centre: Float1) -> Iterator[Plane]:
    """By RANSAC, the largest first, for a camera at `centre`."""
    rng, arms = np.random.default_rng(0), points - centre
    for _ in range(_MOST):
        if len(arms) < _MIN_POINTS:
            return
        a, b, c = arms[rng.integers(len(arms), size=(3, _SAMPLES))]
        normals = unit_rows(np.cross(b - a, c - a))
        heights = normals @ arms.T - np.einsum("ij,ij->i", normals, a)[:, None]
        lies_on = np.abs(heights) < _THICKNESS * np.linalg.norm(arms, axis=1)
        counts = np.where(np.linalg.norm(normals, axis=1) > 0.5, lies_on.sum(axis=1), 0)
        if counts.max() < _MIN_POINTS:
            return
        on_plane, arms = arms[lies_on[counts.argmax()]], arms[~lies_on[counts.argmax()]]
        middle = on_plane.mean(axis=0)
        normal = np.linalg.eigh(np.cov(on_plane.T))[1][:, 0]
        yield Plane(centre + middle, -normal if normal @ middle > 0 else normal)
