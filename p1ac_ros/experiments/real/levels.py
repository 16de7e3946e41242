"""One query's matches to a map, at several levels of difficulty. Each is in order, best first."""

import numpy as np

from p1ac_ros.experiments.real.queries import Query
from p1ac_ros.geometry.camera import to_bearings
from p1ac_ros.geometry.linalg import inverse_2x2
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.relocalization.matching import match_to_map

HARDEST = "all views, not mutual"


def matches_by_level(index: MapIndex, query: Query) -> dict[str, Correspondences]:
    def mutual(views: int, ratio: float) -> Correspondences:
        retrieved = query.ranked_views[:views]
        return match_to_map(index, query.image, query.features, retrieved, 0, ratio)

    return {
        "5 views, ratio test": mutual(5, 0.9),
        "20 views, no ratio test": mutual(20, 1.0),
        HARDEST: _nearest_in_every_view(index, query),
    }


def _nearest_in_every_view(index: MapIndex, query: Query) -> Correspondences:
    """No test rejects a match. Lowe's ratio only puts them in order."""
    observations, features = index.map.observations, query.features
    descriptors, rows = index.unit_descriptors(features.descriptor), np.arange(len(features.pixel))
    parts, ratios = [], [np.empty(0)]
    for number, view in enumerate(index.map.views):
        if len(own := index.observations_of(number)) < 2:
            continue
        similarity = descriptors @ index.unit_descriptors(observations.descriptor[own]).T
        nearest = similarity.argmax(axis=1)
        best, similarity[rows, nearest] = similarity[rows, nearest], -1
        ratios.append((1 - best) / np.maximum(1 - similarity.max(axis=1), 1e-6))
        matched = own[nearest]
        _, jacobian = to_bearings(view.camera, observations.pixel[matched])
        warp = features.frame @ inverse_2x2(observations.frame[matched].astype(float)) @ jacobian
        pixel = np.ascontiguousarray(features.pixel, float)
        parts.append(Correspondences.at(query.image, matched, pixel, warp, np.ones(len(rows))))
    matches = Correspondences.joined(parts)[np.concatenate(ratios).argsort()]
    # As in `match_to_map`, one point at one place counts once, however many views offer it.
    place = matches.pixel.astype(np.int64) @ (1, query.image.camera.width)
    keys = place * len(index.map.positions) + observations.point[matches.observation]
    return matches[np.sort(np.unique(keys, return_index=True)[1])]
