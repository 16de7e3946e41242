"""Format version 2: a catalogue in arrays, and pages of which a localizer reads only a few."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from p1ac_ros.features.local_features import DESCRIPTOR_SIZE
from p1ac_ros.geometry.poses import checked_pose
from p1ac_ros.maps.contents import (
    EMPTY,
    Observations,
    View,
    check_kinds,
    check_normals,
    decode_view_image,
    printable,
    retrieval_size,
)
from p1ac_ros.maps.limits import MAX_BYTES, check_unpacked_size
from p1ac_ros.maps.parts import Catalogue, Keypoints, MapParts, PointRows
from p1ac_ros.maps.storage.archive import Archive, pack_archive
from p1ac_ros.maps.storage.columns import (
    decode_columns,
    decode_descriptors,
    encode_columns,
    encode_descriptors,
    narrowed,
)
from p1ac_ros.maps.storage.pages import Pages, page_arrays
from p1ac_ros.maps.storage.view_arrays import read_views, texts, view_arrays
from p1ac_ros.support.arrays import Array, Byte2, Index1, Single1, checked_array, finite_array
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.files import PathLike

# These are the format's. The pages are one of each kind for every view, and then the points'.
_RETRIEVAL, _KEYPOINTS, _DESCRIPTORS, _IMAGE, _POINTS = range(5)
_POINTS_A_PAGE = 1024
_OBSERVATION_BYTES, _POINT_BYTES = 80, 18  # the least that they unpack to

_CACHED_POINT_PAGES = 256  # of 60 kB: fewer are decoded again for each view that sees them


def pack_version_2(parts: MapParts) -> bytes:
    known = parts.catalogue
    views, points = range(len(known.names)), np.arange(known.point_count)
    pages = [
        *(encode_columns(parts.retrieval(view)) for view in views),
        *(encode_columns(*parts.keypoints(view)) for view in views),
        *(encode_descriptors(parts.descriptors(view)) for view in views),
        *map(parts.encoded_image, views),
        *(
            encode_columns(*parts.points(points[first : first + _POINTS_A_PAGE]))
            for first in points[::_POINTS_A_PAGE]
        ),
    ]
    arrays = {
        "feature_type": np.array([known.feature_type]),
        "retrieval_method": np.array([known.retrieval_method]),
        "vocabulary": narrowed(known.vocabulary),
        **view_arrays(known.names, known.cameras, known.map_from_view),
        "view_observations": np.diff(known.view_start),
        "view_scene_distance": np.nan_to_num(known.scene_distance),
        "point_count": np.array([known.point_count], np.int64),
        "disagreement": np.array([known.disagreement_px]),
        **page_arrays(pages),
    }
    content = pack_archive(arrays, pages)
    check_unpacked_size(_unpacked_size(known), len(content))
    return content


class PagedParts:
    """Each page is checked as it is read."""

    def __init__(self, archive: Archive, path: PathLike) -> None:
        if archive.pages is None:
            raise InputError("the map is damaged: it has no pages")
        known = self.catalogue = _catalogue(archive.arrays)
        check_unpacked_size(_unpacked_size(known), archive.file_size)
        self._path, self._views = path, len(known.names)
        self._counts = np.diff(known.view_start).tolist()
        self._retrieval_size = retrieval_size(known.retrieval_method, known.vocabulary)
        self._point_pages = -(-known.point_count // _POINTS_A_PAGE)
        first = _POINTS * self._views
        self._pages = Pages(archive.pages, archive.arrays, first + self._point_pages)
        # Not a method's cache: that would be a cycle, and keep a replaced map's file open.
        self._point_page = functools.lru_cache(_CACHED_POINT_PAGES)(
            functools.partial(_point_page, self._pages, first, known.point_count)
        )

    def encoded_image(self, view: int) -> bytes:
        with blaming(self._path):
            return self._page(_IMAGE, view)

    def image(self, view: int) -> Byte2:
        with self._blaming(view):
            return decode_view_image(self._page(_IMAGE, view), self.catalogue.cameras[view])

    def retrieval(self, view: int) -> Single1:
        with self._blaming(view):
            page = self._page(_RETRIEVAL, view)
            return decode_columns(page, (np.float32, (self._retrieval_size,)))[0]

    def keypoints(self, view: int) -> Keypoints:
        with self._blaming(view):
            count = self._counts[view]
            columns = (np.int64, (count,)), (np.float32, (count, 2)), (np.float32, (count, 2, 2))
            found = Keypoints(*decode_columns(self._page(_KEYPOINTS, view), *columns))
            if found.point.max(initial=0) >= self.catalogue.point_count:
                raise InputError("an observation names a point that the map does not have")
            return found

    def descriptors(self, view: int) -> Byte2:
        with self._blaming(view):
            return decode_descriptors(self._page(_DESCRIPTORS, view), self._counts[view])

    def points(self, numbers: Index1) -> PointRows:
        shape, order = (len(numbers), 3), np.argsort(numbers)
        found = PointRows(np.empty(shape), np.empty(shape, np.float32), np.empty(shape))
        page_of, row_of = np.divmod(numbers[order], _POINTS_A_PAGE)
        starts = [*np.flatnonzero(np.diff(page_of, prepend=-1)).tolist(), len(numbers)]
        with blaming(self._path):
            for own in map(slice, starts, starts[1:]):
                page = self._point_page(int(page_of[own.start]))
                for column, stored in zip(found, page, strict=True):
                    column[order[own]] = stored.take(row_of[own], axis=0)
        return found

    def check_sums(self) -> None:
        with blaming(self._path):
            self._pages.check()

    def check(self) -> None:
        """Read every page, and keep none."""
        for read in (self.retrieval, self.keypoints, self.descriptors, self.image):
            for view in range(self._views):
                read(view)
        self.points(np.arange(self._point_pages) * _POINTS_A_PAGE)

    def field(self, name: str) -> Any:
        """One of the fields of `MapContents`, whole."""
        known, views = self.catalogue, range(self._views)
        if name == "views":
            return tuple(map(self._view, views))
        if name == "observations":
            point, pixel, frame = map(np.concatenate, zip(*map(self.keypoints, views), strict=True))
            descriptor = np.concatenate([self.descriptors(view) for view in views])
            return Observations(np.repeat(views, self._counts), point, pixel, frame, descriptor)
        if name in ("positions", "normals"):
            return self.points(np.arange(known.point_count))[name == "normals"]
        return getattr(known, name)

    def _view(self, view: int) -> View:
        known, image, vector = self.catalogue, self.encoded_image(view), self.retrieval(view)
        with blaming(self._path):
            name, camera, pose = known.names[view], known.cameras[view], known.map_from_view[view]
            return View(name, camera, pose, image, vector)

    def _page(self, kind: int, view: int) -> bytes:
        return self._pages[kind * self._views + view]

    def _blaming(self, view: int) -> Any:
        return blaming(f"{self._path}: view {self.catalogue.names[view]!r}")


def _point_page(pages: Pages, first: int, points: int, number: int) -> PointRows:
    shape = (min(points - number * _POINTS_A_PAGE, _POINTS_A_PAGE), 3)
    columns = (np.float64, shape), (np.float32, shape), (np.float64, shape)
    found = PointRows(*decode_columns(pages[first + number], *columns))
    check_normals(found.normal)
    return found


def _catalogue(arrays: Mapping[str, Array]) -> Catalogue:
    def amounts(name: str, dtype: type, count: int) -> Array:
        found = checked_array(name, arrays[name], dtype, (count,))
        if not ((found >= 0) & (found <= (MAX_BYTES if dtype is int else 1e300))).all():
            raise InputError(f"{name} holds a value that is negative, too large or not finite")
        return found

    kinds = texts(arrays, "feature_type", 1)[0], texts(arrays, "retrieval_method", 1)[0]
    check_kinds(*kinds)
    names, cameras, poses = read_views(arrays)
    for name, pose in zip(names, poses, strict=True):
        checked_pose(f"view {name!r}: the pose", pose)
    counts = amounts("view_observations", int, len(names))
    points = int(amounts("point_count", int, 1)[0])
    if not (points and counts.any()):
        raise InputError(EMPTY)
    return Catalogue(
        *kinds,
        finite_array("vocabulary", arrays["vocabulary"], np.float32, (None, DESCRIPTOR_SIZE)),
        list(map(printable, names)),
        cameras,
        poses,
        np.append(0, np.cumsum(counts)),
        np.where(counts > 0, amounts("view_scene_distance", float, len(names)), np.nan),
        points,
        float(amounts("disagreement", float, 1)[0]),
    )


def _unpacked_size(known: Catalogue) -> int:
    vectors = len(known.names) * 2 * retrieval_size(known.retrieval_method, known.vocabulary)
    observations = int(known.view_start[-1])
    return vectors + observations * _OBSERVATION_BYTES + known.point_count * _POINT_BYTES
