"""The views of a map that would pass for another of its places."""

import math
from itertools import islice

import cv2
import numpy as np

from p1ac_ros.features.description.matching import mutual_matches
from p1ac_ros.features.extractors import FEATURE_TYPES
from p1ac_ros.geometry.camera import focal_px, to_normalized
from p1ac_ros.maps.oriented_point_map import OrientedPointMap, parts_of
from p1ac_ros.maps.parts import MapParts
from p1ac_ros.support.arrays import Index1

_MOST_VIEWS = 400  # are tried, at even steps: more find a smaller twin in a large map
_RIVALS = 3  # for each, the most alike of the views elsewhere
_ELSEWHERE = 0.5  # scene distances
_RATIO, _THRESHOLD_PX, _SAMPLES = 0.9, 4.0, 200
# Of a view's observations that fit the other place. Less marks rooms with one like piece of
# furniture.
_MIN_SHARE, _MIN_INLIERS = 0.05, 30


def look_alikes(described: OrientedPointMap) -> Index1:
    """Views whose features give a pose elsewhere. A twin that was not mapped cannot be known."""
    parts, retrieval = parts_of(described), np.array([view.retrieval for view in described.views])
    centres, found = parts.catalogue.map_from_view[:, :3, 3], []
    for view in range(0, len(centres), math.ceil(len(centres) / _MOST_VIEWS)):
        least = _ELSEWHERE * parts.catalogue.scene_distance[view]
        others = np.flatnonzero(np.linalg.norm(centres - centres[view], axis=1) > least)
        own = parts.keypoints(view).point
        rivals = (
            rival
            for rival in others[np.argsort(-(retrieval @ retrieval[view])[others])].tolist()
            if np.isin(own, parts.keypoints(rival).point).mean() < _MIN_SHARE
        )
        if any(_fits_elsewhere(parts, view, rival, least) for rival in islice(rivals, _RIVALS)):
            found.append(view)
    return np.array(found, np.int64)


def _fits_elsewhere(parts: MapParts, view: int, rival: int, least: float) -> bool:
    known, own = parts.catalogue, parts.keypoints(view)
    needed = max(_MIN_INLIERS, _MIN_SHARE * len(own.point))
    if min(len(own.point), len(parts.keypoints(rival).point)) < needed:
        return False
    to_unit = FEATURE_TYPES[known.feature_type].unit_descriptors
    first, second = (to_unit(parts.descriptors(each)) for each in (view, rival))
    pairs = mutual_matches(first, second, _RATIO)[0]
    if len(pairs) < needed:
        return False
    camera, centre = known.cameras[view], known.map_from_view[view, :3, 3]
    points = parts.points(parts.keypoints(rival).point[pairs[:, 1]]).position - centre
    seen = to_normalized(camera, own.pixel[pairs[:, 0]].astype(np.float64))[0]
    has_pose, _, shift, inliers = cv2.solvePnPRansac(
        points,
        seen,
        np.eye(3),
        np.zeros(4),
        iterationsCount=_SAMPLES,
        reprojectionError=_THRESHOLD_PX / focal_px(camera),
        flags=cv2.SOLVEPNP_AP3P,
    )
    return has_pose and len(inliers) >= needed and bool(np.linalg.norm(shift) > least)
