"""A map as a localizer reads it: a little about every view, and the rest a view at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from p1ac_ros.geometry.camera import Camera, focal_px
from p1ac_ros.maps.contents import MapContents
from p1ac_ros.maps.uncertainty import depth_errors, view_disagreement_px
from p1ac_ros.support.arrays import (
    Byte2,
    Float1,
    Float2,
    Float3,
    Index1,
    Single1,
    Single2,
    Single3,
    rounded,
)

_DEPTH_ERROR_STEP = 1 / 32  # of its largest entry


@dataclass(frozen=True, eq=False)
class Catalogue:
    feature_type: str
    retrieval_method: str
    vocabulary: Single2
    names: Sequence[str]
    cameras: Sequence[Camera]
    map_from_view: Float3
    view_start: Index1  # (V + 1,): the number of each view's first observation
    scene_distance: Float1  # the median from each view to its points; NaN if it has none
    point_count: int
    disagreement_px: float


class Keypoints(NamedTuple):
    """A view's observations, without their descriptors."""

    point: Index1
    pixel: Single2
    frame: Single3


class PointRows(NamedTuple):
    position: Float2
    normal: Single2
    depth_error: Float2  # one standard deviation, along the rays that saw the point


class MapParts(Protocol):
    """Any thread may call these. They raise an InputError if the file has been damaged."""

    catalogue: Catalogue

    def encoded_image(self, view: int) -> bytes: ...
    def image(self, view: int) -> Byte2: ...
    def retrieval(self, view: int) -> Single1: ...
    def keypoints(self, view: int) -> Keypoints: ...
    def descriptors(self, view: int) -> Byte2: ...
    def points(self, numbers: Index1) -> PointRows: ...


class HeldParts:
    """Those of a map that is in memory."""

    def __init__(self, whole: MapContents) -> None:
        # Not `whole` itself, which holds this: a cycle would keep a replaced map in memory.
        self._views, self._seen = views, seen = whole.views, whole.observations
        cameras, poses = [v.camera for v in views], np.array([v.map_from_camera for v in views])
        starts = np.searchsorted(seen.view, np.arange(len(views) + 1))
        self._rows = list(map(slice, starts, starts[1:]))
        errors = depth_errors(whole, median_focal_px(cameras))
        errors = rounded(errors, _DEPTH_ERROR_STEP * np.abs(errors).max(axis=1, keepdims=True))
        self._points = PointRows(whole.positions, whole.normals, errors)
        distances = [
            np.linalg.norm(whole.positions[seen.point[rows]] - pose[:3, 3], axis=1)
            for rows, pose in zip(self._rows, poses, strict=True)
        ]
        self.catalogue = Catalogue(
            whole.feature_type,
            whole.retrieval_method,
            whole.vocabulary,
            [view.name for view in views],
            cameras,
            poses,
            starts,
            np.array([np.median(own) if len(own) else np.nan for own in distances]),
            len(whole.positions),
            view_disagreement_px(whole),
        )

    def encoded_image(self, view: int) -> bytes:
        return self._views[view].encoded_image

    def image(self, view: int) -> Byte2:
        return self._views[view].image()

    def retrieval(self, view: int) -> Single1:
        return self._views[view].retrieval

    def keypoints(self, view: int) -> Keypoints:
        seen, rows = self._seen, self._rows[view]
        return Keypoints(seen.point[rows], seen.pixel[rows], seen.frame[rows])

    def descriptors(self, view: int) -> Byte2:
        return self._seen.descriptor[self._rows[view]]

    def points(self, numbers: Index1) -> PointRows:
        return PointRows(*(column[numbers] for column in self._points))


def median_focal_px(cameras: Sequence[Camera]) -> float:
    return float(np.median([focal_px(camera) for camera in cameras]))
