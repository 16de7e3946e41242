"""A map, arranged for the look-ups of a frame."""

import contextlib
import functools
import itertools
import math
import mmap
import threading
from typing import NamedTuple

import numpy as np

from p1ac_ros.features.alignment.patches import corner_strengths
from p1ac_ros.features.extractors import load_extractors
from p1ac_ros.features.local_features import DESCRIPTOR_SIZE, Features
from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.features.retrieval import ViewRanker, retrieval_vector
from p1ac_ros.geometry.camera import lens_of
from p1ac_ros.geometry.linalg import cross, dot, load, load_pose, minus
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.frames import Reference
from p1ac_ros.maps.oriented_point_map import OrientedPointMap, parts_of
from p1ac_ros.maps.parts import MapParts, median_focal_px
from p1ac_ros.maps.surfaces import Surfaces
from p1ac_ros.support.arrays import (
    Array,
    Byte2,
    Float1,
    Float2,
    Float3,
    Index1,
    Single2,
    Single3,
)
from p1ac_ros.support.files import PathLike
from p1ac_ros.support.jit import kernel
from p1ac_ros.support.timing import timed

# The cache of decoded views holds the larger of these: memory, against decoding a view again.
_MIN_DECODED_VIEWS, _DECODED_PIXELS = 32, 30_000_000
_CACHED_FEATURES = 128  # views: memory, against unpacking them again for each search
# The views around a cell of space, and its side in scene distances. More views find distant ones
# that see the same, and slow each frame. Larger cells are searched for less often, and less aptly.
_NEARBY_VIEWS, _CELL, _CACHED_CELLS = 1024, 0.25, 64


class StoredFeatures(NamedTuple):
    """What only matching needs of observations."""

    point: Index1
    frame: Single3
    descriptor: Byte2


_NO_FEATURES = StoredFeatures(
    np.empty(0, np.int64), np.empty((0, 2, 2), np.float32), np.empty((0, DESCRIPTOR_SIZE), np.uint8)
)


class MapIndex:
    """Arrays named for an observation have a row for each of the map's observations.

    A view's rows hold zeros and take no memory until it is read. `read` does that, and so does
    `observations_of`. They then stay, since a fix of any age may name them.
    """

    def __init__(
        self, oriented_point_map: OrientedPointMap, weights: PathLike | None = None
    ) -> None:
        self.map = oriented_point_map
        parts = self._parts = parts_of(oriented_point_map)
        known = parts.catalogue
        self._extractors = load_extractors(known.feature_type, known.retrieval_method, weights)
        self.cameras, self.map_from_view = known.cameras, known.map_from_view
        self.view_centre = np.ascontiguousarray(self.map_from_view[:, :3, 3])
        self.view_axis = np.ascontiguousarray(self.map_from_view[:, :3, 2])
        self.view_start, self.view_scene_distance = known.view_start, known.scene_distance
        self.focal_px = median_focal_px(self.cameras)
        #: How far the views disagree, as an angle.
        self.disagreement = known.disagreement_px / self.focal_px
        views, rows = len(self.cameras), int(self.view_start[-1])
        self._ranker = ViewRanker(parts.retrieval, views)

        self.observation_view = _untouched(np.int64, rows)
        self.observation_pixel = _untouched(np.float64, rows, 2)
        self.observation_position = _untouched(np.float64, rows, 3)
        self.observation_normal = _untouched(np.float64, rows, 3)
        self.observation_depth_error = _untouched(np.float64, rows, 3)
        placed = self.observation_position, self.observation_normal, self.observation_depth_error
        self.surfaces = Surfaces(*placed, _untouched(np.bool_, rows))
        self._is_read, self._reading = np.zeros(views, bool), threading.Lock()

        # Not methods' caches: those would be cycles, and keep a replaced map in memory.
        largest = max(camera.width * camera.height for camera in self.cameras)
        self.decoded = functools.lru_cache(max(_MIN_DECODED_VIEWS, _DECODED_PIXELS // largest))(
            functools.partial(_decode, parts)
        )
        self._stored = functools.lru_cache(_CACHED_FEATURES)(functools.partial(_stored, parts))
        self._every_view = np.arange(views)
        self._cell = _CELL * float(np.nanpercentile(self.view_scene_distance, 10)) or 1.0
        self._around = functools.lru_cache(_CACHED_CELLS)(
            functools.partial(_views_around, self.view_centre, self.view_scene_distance)
        )

    @timed("detect")
    def detect(
        self, grey: Byte2, limit: int, mask: Byte2 | None, level: int, is_fast: bool = False
    ) -> Features:
        """About `limit` features of the map's type, from the image halved `level` times."""
        detect = self._extractors.detect_fast if is_fast else self._extractors.detect
        return detect(grey, limit, mask, level)

    def unit_descriptors(self, descriptors: Byte2) -> Single2:
        """Descriptors of the map's type as unit vectors, to be compared by dot product."""
        return self._extractors.unit_descriptors(descriptors)

    @timed("match")
    def ranked_views(self, grey: Byte2, features: Features) -> Index1:
        """Every view, from the one that looks most like the image with these features."""
        if (embed := self._extractors.embed) is not None:
            vector = embed(grey)
        else:
            descriptors = self.unit_descriptors(features.descriptor)
            vector = retrieval_vector(descriptors, features.radii_px, self.map.vocabulary)
        return self._ranker.ranked(vector)

    def views_near(self, position: Float1) -> Index1:
        """Those that could serve a camera there: all of a small map's, and a few of a large one."""
        if len(self._every_view) <= _NEARBY_VIEWS:
            return self._every_view
        return self._around(*(x - x % self._cell + self._cell / 2 for x in position.tolist()))

    def read(self, views: Index1) -> None:
        """Fill these views' rows, once. That and the caches are all that a search changes."""
        if not self._is_read[views].all():
            with self._reading:
                self._fill(views[~self._is_read[views]])

    def _fill(self, views: Index1) -> None:
        for view in views.tolist():
            rows, seen = slice(*self.view_start[view : view + 2]), self._parts.keypoints(view)
            self.observation_view[rows], self.observation_pixel[rows] = view, seen.pixel
            own = Surfaces.of(self._parts, view, seen.point)
            for column, values in zip(self.surfaces, own, strict=True):
                column[rows] = values
            self._is_read[view] = True

    def observations_of(self, view: int, min_radius_px: float = 0.0) -> Index1:
        if not self._is_read[view]:
            self.read(np.array([view]))
        a, b, c, d = self._stored(int(view)).frame.reshape(-1, 4).T
        is_large = np.abs(a * d - b * c) >= min_radius_px**2
        rows: Index1 = self.view_start[view] + np.flatnonzero(is_large)
        return rows

    def features(self, observations: Index1) -> StoredFeatures:
        """It is quickest if each view's observations come together."""
        views = self.observation_view[observations]
        rows = observations - self.view_start[views]
        starts = [*np.flatnonzero(np.diff(views, prepend=-1)).tolist(), len(rows)]
        by_view = [
            [column.take(rows[start:stop], axis=0) for column in self._stored(int(views[start]))]
            for start, stop in itertools.pairwise(starts)
        ]
        return StoredFeatures(*map(np.concatenate, zip(_NO_FEATURES, *by_view, strict=True)))

    def reference(self, view: int) -> Reference:
        return self.decoded(view)[0]

    def positions(self, observations: Index1) -> Float2:
        return self.observation_position.take(observations, axis=0)

    def scene_of(self, map_from_cameras: Float3, seen: Correspondences) -> tuple[float, float]:
        """Of the points that the cameras see: the median distance, and depth error as an angle."""
        position, error = self.observation_position, self.observation_depth_error
        squares = _squares(position, error, seen.observation, seen.camera, map_from_cameras)
        squares.partition(len(seen) // 2)
        distance, angle = squares[:, len(seen) // 2].tolist()
        return math.sqrt(distance), math.sqrt(angle)


@kernel
def _squares(
    position: Float2, error: Float2, rows: Index1, camera: Index1, map_from_cameras: Float3
) -> Float2:
    squares = np.empty((2, len(rows)))
    for k, row in enumerate(rows):
        arm = minus(load(position, row), load_pose(map_from_cameras[camera[k]])[1])
        across = cross(load(error, row), arm)
        squares[0, k], squares[1, k] = dot(arm, arm), dot(across, across) / dot(arm, arm) ** 2
    return squares


def _untouched(dtype: type, *shape: int) -> Array:
    """Zeros that take memory only where they are written. NumPy's would take 2 MB at a time."""
    memory = mmap.mmap(-1, math.prod(shape) * np.dtype(dtype).itemsize, mmap.MAP_PRIVATE)
    with contextlib.suppress(AttributeError, OSError):  # where there are no huge pages
        memory.madvise(mmap.MADV_NOHUGEPAGE)
    return np.ndarray(shape, dtype, memory)


def _views_around(centres: Float2, scene_distances: Float1, *place: float) -> Index1:
    with np.errstate(all="ignore"):
        shifts = np.linalg.norm(centres - place, axis=1) / scene_distances
    return np.sort(np.argpartition(shifts, _NEARBY_VIEWS)[:_NEARBY_VIEWS])


def _stored(parts: MapParts, view: int) -> StoredFeatures:
    point, _, frame = parts.keypoints(view)
    return StoredFeatures(point, frame, parts.descriptors(view))


def _decode(parts: MapParts, view: int) -> tuple[Reference, Float1]:
    """A view as a source of patches, and the corner strength at each of its observations."""
    pyramid, known = Pyramid.of(parts.image(view)), parts.catalogue
    pixels = parts.keypoints(view).pixel.astype(np.float64)
    strengths = corner_strengths(pyramid.data, pyramid.levels, pixels)
    return Reference(lens_of(known.cameras[view]), pyramid, known.map_from_view[view]), strengths
