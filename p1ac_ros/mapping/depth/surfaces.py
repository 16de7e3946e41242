"""Oriented points for features, from a mesh or a cloud of the scene.

Only the features' own rays are cast, so any lens will do and no depth image is rendered.
"""

import numpy as np
from scipy.spatial import KDTree

from p1ac_ros.mapping.depth.ray_casting import Shapes
from p1ac_ros.mapping.points import fit_planes
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1, Mask1, unit_rows

MIN_CLOUD_POINTS = 100

_MIN_FACING = 0.1  # the cosine between a ray and the normal: at 84 degrees
_RING_PX = 3.0
_RING = np.array([(np.cos(angle), np.sin(angle)) for angle in np.arange(8) * np.pi / 4])

_SPACING_NEIGHBOURS = 6
_PLANE_NEIGHBOURS = 24
_PLANE_FITS = 2
_SPARSE = 2.0  # times the median spacing
_CHUNK = 200_000
# In the root mean square distance of a point's neighbours from their centroid.
_OFF_CENTRE = 0.6
_FLAT, _ROUGH = 0.1, 0.35


class Mesh:
    def __init__(self, corners: Float3) -> None:
        """(N, 3, 3): triangles, of either winding."""
        self._triangles = Shapes.triangles(corners)

    def lift(self, origin: Float1, rays: Float2, focal_px: float) -> tuple[Index1, Float2, Float2]:
        """A ring of rays around each finds edges in depth, and evens out a scan's rough faces."""
        angle = _RING_PX / focal_px
        across = unit_rows(np.cross(rays, np.eye(3)[np.abs(rays).argmin(axis=1)]))
        ring = rays[:, None] + angle * _RING @ np.stack([across, np.cross(rays, across)], axis=1)
        fans = np.concatenate([rays[:, None], unit_rows(ring)], axis=1)
        distances, hits = self._triangles.cast(origin, fans.reshape(-1, 3))
        distances, hits = distances.reshape(fans.shape[:2]), hits.reshape(fans.shape[:2])
        steps = np.abs(distances / distances[:, :1] - 1)
        rows = np.flatnonzero((steps < angle / _MIN_FACING).all(axis=1))
        a, b, c = np.split(self._triangles.rows[hits[rows]], 3, axis=2)
        normals = _mean_facing(unit_rows(np.cross(b - a, c - a)), rays[rows])
        return rows, origin + distances[rows, :1] * rays[rows], normals


class Cloud:
    """Each point is a ball that closes the gaps to its neighbours, and so hides what is behind."""

    def __init__(self, positions: Float2, normals: Float2 | None) -> None:
        self._tree, self._positions = KDTree(positions), positions
        self._normals = None if normals is None else unit_rows(normals)
        self._balls = Shapes.balls(positions, self._radii())

    def lift(self, origin: Float1, rays: Float2, focal_px: float) -> tuple[Index1, Float2, Float2]:
        """The point is where the ray meets a plane through the cloud around its first hit."""
        distances = self._balls.cast(origin, rays)[0]
        rows = np.flatnonzero(np.isfinite(distances))
        rays, distances = rays[rows], distances[rows]
        for _ in range(_PLANE_FITS):
            near = self._tree.query(origin + distances[:, None] * rays, _PLANE_NEIGHBOURS)[1]
            around = self._positions[near] - origin
            centroids, normals = fit_planes(around, np.ones(near.shape), -rays)
            facing = np.maximum(-np.sum(normals * rays, axis=1), _MIN_FACING)
            distances = -np.sum(normals * centroids, axis=1) / facing
        points = distances[:, None] * rays
        # A ray that grazed an edge's balls ends beside its neighbours, and not among them.
        good = _is_amid_plane(points, around, centroids, normals, _ROUGH)
        good &= (facing > _MIN_FACING) & (distances > 0)
        if self._normals is not None:
            given = _mean_facing(self._normals[near[:, :_SPACING_NEIGHBOURS]], rays)
            normals = np.where(given.any(axis=1, keepdims=True), given, normals)
        return rows[good], origin + points[good], normals[good]

    def _radii(self) -> Float1:
        """The spacing of the surface around each point; zero for a stray one."""
        positions, tree = self._positions, self._tree
        spacing = np.empty(len(positions))
        near = np.empty((len(positions), _SPACING_NEIGHBOURS + 1), np.int32)
        for rows in _chunks(np.arange(len(positions))):
            gaps, near[rows] = tree.query(positions[rows], near.shape[1], workers=-1)
            spacing[rows] = gaps[:, -1]
        radii: Float1 = np.median(spacing[near], axis=1)
        # A scan's far surfaces are as sparse as its strays, but lie flat around each point.
        for rows in _chunks(np.flatnonzero(spacing > _SPARSE * np.median(spacing))):
            around = positions[tree.query(positions[rows], _PLANE_NEIGHBOURS)[1]]
            centroids, normals = fit_planes(around, np.ones(around.shape[:2]), 0 * around[:, 0])
            radii[rows] *= _is_amid_plane(positions[rows], around, centroids, normals, _FLAT)
        return radii


def _is_amid_plane(
    points: Float2, around: Float3, centroids: Float2, normals: Float2, max_thickness: float
) -> Mask1:
    """Whether the points `around` each point form a plane, with it near their middle."""
    offsets = around - centroids[:, None]
    spread = np.sqrt(np.mean(np.sum(offsets**2, axis=2), axis=1))
    thickness = np.sqrt(np.mean(np.einsum("nki,ni->nk", offsets, normals) ** 2, axis=1))
    off_centre = np.linalg.norm(points - centroids, axis=1)
    return np.asarray((thickness < max_thickness * spread) & (off_centre < _OFF_CENTRE * spread))


def _chunks(rows: Index1) -> list[Index1]:
    return [rows[start : start + _CHUNK] for start in range(0, len(rows), _CHUNK)]


def _mean_facing(normals: Float3, rays: Float2) -> Float2:
    """The mean of each ray's normals (N, K, 3), each turned towards the camera."""
    signs = -np.sign(np.einsum("nki,ni->nk", normals, rays))
    return unit_rows(np.einsum("nk,nki->ni", signs, normals))
