"""How well a map knows its points: their depths' errors, and its views' disagreement."""

import numpy as np

from p1ac_ros.features.description.matching import mutual_matches
from p1ac_ros.features.extractors import FEATURE_TYPES
from p1ac_ros.geometry.camera import project_points
from p1ac_ros.geometry.poses import invert, transform
from p1ac_ros.maps.contents import MapContents
from p1ac_ros.support.arrays import Float1, Float2, Index1, unit_rows

OBSERVATION_SIGMA_PX = 0.3
# Relative. A point seen once comes from a depth image, and nothing has checked it or its view.
_MEASURED_DEPTH_SIGMA = 0.04
_MAX_SIGMA = 0.1

_VIEWS, _NEIGHBOURS, _FEATURES = 24, 2, 300  # more give a steadier figure, and a slower start
_RATIO, _MISMATCH_PX = 0.8, 20.0
_MIN_MATCHES = 10
_UNCHECKED_PX = 1.0  # for views that share nothing: a depth camera's poses are about this good


def depth_errors(described: MapContents, focal_px: float) -> Float2:
    """(P, 3): one standard deviation of each point, along the mean of the rays that saw it."""
    observations, count = described.observations, len(described.positions)
    centres = np.array([view.map_from_camera[:3, 3] for view in described.views])
    arms = described.positions[observations.point] - centres[observations.view]
    track_length = np.maximum(np.bincount(observations.point, minlength=count), 1)

    def mean(vectors: Float2) -> Float2:
        sums = np.column_stack([np.bincount(observations.point, v, count) for v in vectors.T])
        return sums / track_length[:, None]

    # The sum of the rays' squared angles from their mean is what triangulation has to go on.
    parallax = np.sqrt(
        track_length * np.maximum(1 - (mean(unit_rows(arms)) ** 2).sum(axis=1), 1e-12)
    )
    triangulated = np.minimum(OBSERVATION_SIGMA_PX / focal_px / parallax, _MAX_SIGMA)
    relative = np.where(track_length > 1, triangulated, _MEASURED_DEPTH_SIGMA)
    return np.asarray(relative[:, None] * mean(arms))


def view_disagreement_px(described: MapContents) -> float:
    """The median distance from where a view shows a feature to where a neighbour's point puts it.

    The features are matched anew, since no track links the points of two depth images.
    """
    retrieval = np.array([view.retrieval for view in described.views])
    errors = [np.empty(0)]
    for view in np.unique(np.linspace(0, len(retrieval) - 1, _VIEWS).round().astype(int)):
        similar = np.argsort(-(retrieval @ retrieval[view]), kind="stable")
        errors += [_errors(described, view, n) for n in similar[similar != view][:_NEIGHBOURS]]
    pooled = np.concatenate(errors)
    return float(np.median(pooled)) if len(pooled) >= _MIN_MATCHES else _UNCHECKED_PX


def _errors(described: MapContents, view: int, neighbour: int) -> Float1:
    observations, seen_by = described.observations, described.views[view]
    own, others = _largest_features(described, view), _largest_features(described, neighbour)
    to_unit = FEATURE_TYPES[described.feature_type].unit_descriptors
    descriptors = (to_unit(observations.descriptor[rows]) for rows in (own, others))
    pairs = mutual_matches(next(descriptors), next(descriptors), _RATIO)[0]
    positions = described.positions[observations.point[others[pairs[:, 1]]]]
    pixels = project_points(seen_by.camera, transform(invert(seen_by.map_from_camera), positions))
    errors = np.linalg.norm(pixels - observations.pixel[own[pairs[:, 0]]], axis=1)
    return np.asarray(errors[errors < _MISMATCH_PX])


def _largest_features(described: MapContents, view: int) -> Index1:
    start, stop = np.searchsorted(described.observations.view, [view, view + 1])
    a, b, c, d = described.observations.frame[start:stop].reshape(-1, 4).T
    return np.asarray(start + np.argsort(-np.abs(a * d - b * c), kind="stable")[:_FEATURES])
