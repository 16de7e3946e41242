"""Matching an image's features to the views of the map that look like it."""

import numpy as np

from p1ac_ros.features.description.matching import mutual_matches
from p1ac_ros.features.local_features import Features
from p1ac_ros.geometry.camera import to_bearings
from p1ac_ros.geometry.linalg import inverse_2x2
from p1ac_ros.localization.correspondences import Correspondences
from p1ac_ros.localization.frames import CameraImage
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.support.arrays import Float1, Index1, Single2
from p1ac_ros.support.timing import timed

_MATCH_VARIANCE_PX2 = 0.5**2  # less lets descriptor matches outweigh aligned patches in the fit


@timed("match")
def match_to_map(
    index: MapIndex,
    image: CameraImage,
    features: Features,
    views: Index1,
    level: int,
    ratio: float,
    min_radius_px: float = 0.0,
) -> Correspondences:
    """Matches to `views`, best first. `level` is the one that the features were detected at.

    The views' features of under `min_radius_px` are left out.
    """
    descriptors = index.unit_descriptors(features.descriptor)
    candidates = (index.observations_of(view, min_radius_px) for view in views)
    found, ratios = zip(
        *(
            _match_view(index, view, own, image, features, descriptors, level, ratio)
            for view, own in zip(views, candidates, strict=True)
        ),
        strict=True,
    )
    unordered, order = Correspondences.joined(found), np.argsort(np.concatenate(ratios))
    matches = unordered[order]
    # Several views may offer the same point for the same place: that is one piece of evidence.
    column, row = matches.pixel.astype(np.int64).T
    point = index.features(unordered.observation).point[order]
    keys = (point * image.camera.height + row) * image.camera.width + column
    return matches[np.sort(np.unique(keys, return_index=True)[1])]


def _match_view(
    index: MapIndex,
    view: int,
    candidates: Index1,
    image: CameraImage,
    features: Features,
    descriptors: Single2,
    level: int,
    ratio: float,
) -> tuple[Correspondences, Float1]:
    stored = index.unit_descriptors(index.features(candidates).descriptor)
    pairs, ratios = mutual_matches(descriptors, stored, ratio)
    rows, columns = pairs.T
    matched = candidates[columns]
    _, view_jacobian = to_bearings(index.cameras[view], index.observation_pixel[matched])
    # Both frames take the feature's unit circle to an image, so one after the other's inverse
    # is the affine between the images.
    view_frame = index.features(matched).frame.astype(np.float64)
    warp = features.frame[rows] @ inverse_2x2(view_frame) @ view_jacobian
    weight = np.full(len(matched), 1 / (_MATCH_VARIANCE_PX2 * 4**level))
    pixel = np.ascontiguousarray(features.pixel[rows], np.float64)
    return Correspondences.at(image, matched, pixel, warp, weight), ratios
