"""Matching an image's features to the views of the map that look like it."""

from typing import NamedTuple

import numpy as np

from p1ac_ros.features.description.matching import DescriptorCells, mutual_matches
from p1ac_ros.features.local_features import Features
from p1ac_ros.geometry.camera import to_bearings
from p1ac_ros.geometry.linalg import inverse_2x2, product_2x2
from p1ac_ros.localization.correspondences import NO_CORRESPONDENCES, Correspondences
from p1ac_ros.localization.frames import CameraImage
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.support.arrays import Float1, Index1, Single2
from p1ac_ros.support.timing import timed

_MATCH_VARIANCE_PX2 = 0.5**2  # less lets descriptor matches outweigh aligned patches in the fit
_VIEWS_AT_ONCE = 10  # more make larger matrix products, which are faster, and take more memory


class _Matches(NamedTuple):
    feature: Index1
    observation: Index1
    ratio: Float1


class ViewMatcher:
    """Matches one image's features, and remembers each view's matches for the later searches.

    `level` is the one that the features were detected at. The views' features of under
    `min_radius_px` are left out.
    """

    @timed("match")
    def __init__(
        self,
        index: MapIndex,
        image: CameraImage,
        features: Features,
        level: int,
        ratio: float,
        min_radius_px: float = 0.0,
    ) -> None:
        self._index, self._image, self._features = index, image, features
        self._level, self._ratio, self._min_radius_px = level, ratio, min_radius_px
        self._cells = DescriptorCells(index.unit_descriptors(features.descriptor))
        self._known: dict[int, _Matches] = {}

    @timed("match")
    def match(self, views: Index1) -> Correspondences:
        """The matches to `views`, best first."""
        new = [view for view in views.tolist() if view not in self._known]
        for first in range(0, len(new), _VIEWS_AT_ONCE):
            self._match_new(new[first : first + _VIEWS_AT_ONCE])
        by_view = {view: self._known[view] for view in views.tolist()}
        return _correspondences(self._index, self._image, self._features, self._level, by_view)

    def _match_new(self, views: list[int]) -> None:
        by_view = [self._index.observations_of(view, self._min_radius_px) for view in views]
        candidates, view_of = np.concatenate(by_view), np.repeat(views, list(map(len, by_view)))
        pairs, ratios = self._cells.matches(_stored(self._index, candidates), view_of, self._ratio)
        for view in views:
            own = view_of[pairs[:, 1]] == view
            self._known[view] = _Matches(pairs[own, 0], candidates[pairs[own, 1]], ratios[own])


@timed("match")
def match_to_map(
    index: MapIndex, image: CameraImage, features: Features, views: Index1, level: int, ratio: float
) -> Correspondences:
    """As a `ViewMatcher`, but by comparing all pairs, as the paper's experiments do."""
    descriptors, by_view = index.unit_descriptors(features.descriptor), {}
    for view in views.tolist():
        candidates = index.observations_of(view)
        pairs, ratios = mutual_matches(descriptors, _stored(index, candidates), ratio)
        by_view[view] = _Matches(pairs[:, 0], candidates[pairs[:, 1]], ratios)
    return _correspondences(index, image, features, level, by_view)


def _stored(index: MapIndex, observations: Index1) -> Single2:
    return index.unit_descriptors(index.features(observations).descriptor)


def _correspondences(
    index: MapIndex,
    image: CameraImage,
    features: Features,
    level: int,
    by_view: dict[int, _Matches],
) -> Correspondences:
    if not by_view:
        return NO_CORRESPONDENCES
    rows, matched, ratios = map(np.concatenate, zip(*by_view.values(), strict=True))
    stored = index.features(matched)
    view_jacobian = np.concatenate(
        [
            to_bearings(index.cameras[view], index.observation_pixel[own.observation])[1]
            for view, own in by_view.items()
        ]
    )
    # Several views may offer the same point for the same place: that is one piece of evidence.
    column, row = features.pixel[rows].astype(np.int64).T
    keys = (stored.point * image.camera.height + row) * image.camera.width + column
    order = np.argsort(ratios)
    kept = order[np.sort(np.unique(keys[order], return_index=True)[1])]
    rows, matched = rows[kept], matched[kept]
    # Both frames take the feature's unit circle to an image, so one after the other's inverse
    # is the affine between the images.
    from_view = inverse_2x2(stored.frame[kept].astype(np.float64))
    warp = product_2x2(features.frame[rows], product_2x2(from_view, view_jacobian[kept]))
    weight = np.full(len(matched), 1 / (_MATCH_VARIANCE_PX2 * 4**level))
    pixel = np.ascontiguousarray(features.pixel[rows], np.float64)
    return Correspondences.at(image, matched, pixel, warp, weight)
