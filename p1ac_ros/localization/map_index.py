"""A map, arranged for the look-ups of a frame."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from p1ac_ros.features.alignment.patches import corner_strengths
from p1ac_ros.features.extractors import load_extractors
from p1ac_ros.features.local_features import Features
from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.features.retrieval.vlad import retrieval_vector
from p1ac_ros.geometry.camera import focal_px, lens_of
from p1ac_ros.geometry.linalg import dot, load, load_pose, minus
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.frames import Reference
from p1ac_ros.maps.contents import View
from p1ac_ros.maps.depth_errors import depth_errors
from p1ac_ros.maps.disagreement import view_disagreement_px
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Byte2, Float1, Float2, Float3, Index1, Single2
from p1ac_ros.support.files import PathLike
from p1ac_ros.support.jit import kernel
from p1ac_ros.support.timing import timed

_SAMPLE_POINTS = 48  # of a view: more judge its overlap with a frame better, and take longer
# The cache of decoded views holds the larger of these: memory, against decoding a view again.
_MIN_DECODED_VIEWS, _DECODED_PIXELS = 32, 30_000_000


class MapIndex:
    """Arrays named for an observation have a row for each of the map's observations."""

    def __init__(
        self, oriented_point_map: OrientedPointMap, weights: PathLike | None = None
    ) -> None:
        self.map = oriented_point_map
        self._extractors = load_extractors(
            self.map.feature_type, self.map.retrieval_method, weights
        )
        views, observations = self.map.views, self.map.observations
        self.map_from_view = np.array([view.map_from_camera for view in views])
        self.view_centre = np.ascontiguousarray(self.map_from_view[:, :3, 3])
        self.view_axis = np.ascontiguousarray(self.map_from_view[:, :3, 2])
        self.focal_px = float(np.median([focal_px(view.camera) for view in views]))
        self.retrieval = np.array([view.retrieval for view in views])
        self.view_start = np.searchsorted(observations.view, np.arange(len(views) + 1))
        self.observation_view = observations.view
        self.observation_pixel = observations.pixel.astype(np.float64)
        self.observation_position = self.map.positions[observations.point]
        self.observation_normal = self.map.normals[observations.point].astype(np.float64)
        self.observation_depth_error = depth_errors(self.map, self.focal_px)[observations.point]
        #: How far the views disagree, as an angle.
        self.disagreement = view_disagreement_px(self.map) / self.focal_px
        #: (V, 48, 3): a sample of each view's points, which stands for all that it sees.
        self.sample_points = np.array([self._sample_points(view) for view in range(len(views))])
        #: The median distance from each view to its points; NaN if it has none.
        self.view_scene_distance = np.median(
            np.linalg.norm(self.sample_points - self.view_centre[:, None], axis=2), axis=1
        )
        largest = max(view.camera.width * view.camera.height for view in views)
        # Not a method's cache: that would be a cycle, and keep a replaced map in memory.
        self.decoded = functools.lru_cache(max(_MIN_DECODED_VIEWS, _DECODED_PIXELS // largest))(
            functools.partial(_decode, views, self.view_start, self.observation_pixel)
        )

    @timed("detect")
    def detect(self, grey: Byte2, limit: int, mask: Byte2 | None, level: int) -> Features:
        """About `limit` features of the map's type, from the image halved `level` times."""
        return self._extractors.detect(grey, limit, mask, level)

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
        return np.argsort(-(self.retrieval @ vector), kind="stable")

    def observations_of(self, view: int, min_radius_px: float = 0.0) -> Index1:
        start, stop = self.view_start[view : view + 2]
        a, b, c, d = self.map.observations.frame[start:stop].reshape(-1, 4).T
        rows: Index1 = start + np.flatnonzero(np.abs(a * d - b * c) >= min_radius_px**2)
        return rows

    def reference(self, view: int) -> Reference:
        return self.decoded(view)[0]

    def positions(self, observations: Index1) -> Float2:
        return self.observation_position.take(observations, axis=0)

    def scene_distance(self, map_from_cameras: Float3, seen: Correspondences) -> float:
        """The median distance from the cameras to the points that they see."""
        squares = _squared_distances(
            self.observation_position, seen.observation, seen.camera, map_from_cameras
        )
        squares.partition(len(squares) // 2)
        return math.sqrt(squares[len(squares) // 2])

    def _sample_points(self, view: int) -> Float2:
        rows = self.observations_of(view)
        if not len(rows):
            return np.full((_SAMPLE_POINTS, 3), np.nan)
        by_column = rows[np.argsort(self.observation_pixel[rows, 0])]
        return self.observation_position[
            by_column[np.arange(_SAMPLE_POINTS) * len(rows) // _SAMPLE_POINTS]
        ]


@kernel
def _squared_distances(
    position: Float2, rows: Index1, camera: Index1, map_from_cameras: Float3
) -> Float1:
    squares = np.empty(len(rows))
    for k, row in enumerate(rows):
        arm = minus(load(position, row), load_pose(map_from_cameras[camera[k]])[1])
        squares[k] = dot(arm, arm)
    return squares


def _decode(
    views: Sequence[View], starts: Index1, pixels: Float2, number: int
) -> tuple[Reference, Float1]:
    """A view as a source of patches, and the corner strength at each of its observations."""
    view = views[number]
    pyramid = Pyramid.of(view.image())
    own_pixels = pixels[starts[number] : starts[number + 1]]
    strengths = corner_strengths(pyramid.data, pyramid.levels, own_pixels)
    return Reference(lens_of(view.camera), pyramid, view.map_from_camera), strengths
