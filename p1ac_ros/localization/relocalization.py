"""Finding a frame's pose from nothing: retrieve views, match affine features, estimate."""

import numpy as np

from p1ac_ros.features.matching import mutual_matches
from p1ac_ros.features.retrieval import retrieval_vector
from p1ac_ros.features.sift import Features, detect_features, unit_descriptors
from p1ac_ros.geometry.camera import Camera, to_normalized
from p1ac_ros.localization.estimation import estimate
from p1ac_ros.localization.fix import Fix, Tally
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.settings import Settings
from p1ac_ros.localization.sightings import Sightings, inverse_2x2
from p1ac_ros.support.arrays import Byte2, Float1, Single2

_RATIO = 0.9
_MATCH_VARIANCE_PX2 = 0.5**2


def match_to_map(index: MapIndex, camera: Camera, grey: Byte2, settings: Settings) -> Fix | None:
    features = detect_features(grey, settings.relocalization.features)
    descriptors = unit_descriptors(features.descriptor)
    likeness = index.retrieval @ retrieval_vector(descriptors, index.map.vocabulary)
    views = np.argsort(-likeness, kind="stable")[: settings.relocalization.views]
    found, ratios = zip(
        *(_match_view(index, view, camera, features, descriptors) for view in views), strict=True
    )
    matches = Sightings.joined(found)[np.argsort(np.concatenate(ratios))]  # best first, for PROSAC
    # Several views may offer the same point for the same place: that is one piece of evidence.
    keys = np.column_stack([index.map.observations.point[matches.observation], matches.pixel])
    matches = matches[np.sort(np.unique(keys, axis=0, return_index=True)[1])]
    threshold_px = settings.relocalization.threshold_px
    consensus = estimate(index, camera, matches, threshold_px, settings.estimation)
    if consensus is None:
        return None
    inliers = matches[consensus.inliers]
    return Fix(consensus, inliers, matches=Tally(len(inliers), len(matches)))


def _match_view(
    index: MapIndex, view: int, camera: Camera, features: Features, descriptors: Single2
) -> tuple[Sightings, Float1]:
    observations, candidates = index.map.observations, index.observations_of(view)
    stored = unit_descriptors(observations.descriptor[candidates])
    pairs, ratios = mutual_matches(descriptors, stored, _RATIO)
    rows, columns = pairs.T
    matched = candidates[columns]
    _, view_jacobian = to_normalized(index.map.views[view].camera, observations.pixel[matched])
    y, jacobian = to_normalized(camera, features.pixel[rows])
    # Both frames take the feature's unit circle to an image, so one after the other's inverse
    # is the affine between the images.
    affine = (
        jacobian @ features.frame[rows] @ inverse_2x2(view_jacobian @ observations.frame[matched])
    )
    weight = np.full(len(matched), 1 / _MATCH_VARIANCE_PX2)
    return Sightings(
        matched, features.pixel[rows], y, affine, np.zeros(len(y), bool), weight
    ), ratios
