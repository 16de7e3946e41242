"""Extending a map with a visit: localize it, carry on outside the map, and add what is new."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from p1ac_ros.features.extractors import Extractors
from p1ac_ros.mapping.adjustment.registration import Shot
from p1ac_ros.mapping.builder import EmptyMapError, map_of_extractions
from p1ac_ros.mapping.extension.comparison import are_contradicted, are_new
from p1ac_ros.mapping.extension.placement import Placer
from p1ac_ros.mapping.extension.visit import Visit, localized
from p1ac_ros.mapping.feature_extraction import extract_features
from p1ac_ros.mapping.reduction.quantization import rounded_map
from p1ac_ros.mapping.reduction.thinning import thinned_map
from p1ac_ros.mapping.resampling import for_view, views_of
from p1ac_ros.mapping.workers import Workers
from p1ac_ros.maps.editing import joined, with_views
from p1ac_ros.maps.oriented_point_map import OrientedPointMap

_MIN_FIXES = 2  # one could be wrong, and gives no scale

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Extension:
    map: OrientedPointMap
    fixed: int
    added: int
    contradicted: list[str]  # the old views' names


def extend_map(
    old: OrientedPointMap,
    visit: Visit,
    extractors: Extractors,
    workers: Workers,
    drops_contradicted: bool = False,
) -> Extension:
    """The old views keep their poses and their points."""
    given, fixes = localized(old, visit, extractors.weights, workers.progress)
    if len(fixes) < _MIN_FIXES:
        raise EmptyMapError(
            f"{len(fixes)} of its {len(visit.images)} keyframes could be localized in the map: "
            "it shows another place, or too little of this one"
        )
    images = [for_view(image) for image in given]
    extractions = extract_features(images, extractors.detect, workers)
    shots = [Shot(images[0].camera, each.features, each.measured) for each in extractions]
    odometry = np.array([image.map_from_camera for image in images])
    placer = Placer(shots, fixes, odometry, _scene_distance(old), extractors.unit_descriptors)
    placed = placer.place(workers.progress)
    if placed.doubted:
        _log.warning(
            "%d keyframes are left out, since fixes among them lie far from where the steps lead: "
            "a place looks like another, or the robot was carried",
            placed.doubted,
        )
    if lost := len(images) - len(placed.views) - placed.doubted:
        _log.warning("%d keyframes could not be placed and are left out", lost)
    images = [
        replace(images[v], map_from_camera=p)
        for v, p in zip(placed.views, placed.poses, strict=True)
    ]
    extractions = [extractions[view] for view in placed.views]
    new = map_of_extractions(
        images, extractions, extractors, workers, placed.refinement, old.vocabulary
    )
    fixed = [fix.view for fix in placed.refinement.fixes]
    # One view of each image has placed it. A wide lens has more to add.
    split = views_of(
        [
            replace(given[number], map_from_camera=view.map_from_camera)
            for number, view in zip(placed.views, new.views, strict=True)
        ]
    )
    has_fix = np.repeat(np.isin(np.arange(len(images)), fixed), list(map(len, split)))
    if len(has_fix) > len(images):
        images = [view for views in split for view in views]
        extractions = extract_features(images, extractors.detect, workers)
        new = map_of_extractions(images, extractions, extractors, workers, None, old.vocabulary)
    new = rounded_map(new)

    is_new = are_new(old, new, has_fix, workers.progress)
    is_contradicted = are_contradicted(old, new, workers.progress)
    extended = joined(old, thinned_map(with_views(new, is_new))) if is_new.any() else old
    if drops_contradicted and is_contradicted.any():
        extended = with_views(
            extended, np.pad(~is_contradicted, (0, is_new.sum()), constant_values=True)
        )
    names = [old.views[view].name for view in np.flatnonzero(is_contradicted).tolist()]
    return Extension(extended, len(fixed), int(is_new.sum()), names)


def _scene_distance(source: OrientedPointMap) -> float:
    centres, seen = np.array([v.map_from_camera[:3, 3] for v in source.views]), source.observations
    return float(
        np.median(np.linalg.norm(source.positions[seen.point] - centres[seen.view], axis=1))
    )
