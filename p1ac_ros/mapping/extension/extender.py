"""Extending a map with a visit: localize it, carry on outside the map, and add what is new."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from p1ac_ros.features.extractors import Extractors
from p1ac_ros.geometry.camera import Camera
from p1ac_ros.localization.localizer import Localizer, checks_of
from p1ac_ros.mapping.adjustment.factor_graph import Anchor
from p1ac_ros.mapping.adjustment.registration import Shot
from p1ac_ros.mapping.builder import EmptyMapError, map_of_extractions
from p1ac_ros.mapping.extension.comparison import are_contradicted, are_new
from p1ac_ros.mapping.extension.placement import Placer
from p1ac_ros.mapping.feature_extraction import extract_features
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.mapping.quantization import rounded_map
from p1ac_ros.mapping.resampling import for_view
from p1ac_ros.mapping.workers import Workers
from p1ac_ros.maps.editing import joined, with_views
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.progress import Progress

_MIN_FIXES = 2  # one could be wrong, and gives no scale


@dataclass(frozen=True, eq=False)
class Visit:
    images: Sequence[PosedImage]  # of one camera; their poses are odometry's, or NaN
    stamps: Sequence[float]


@dataclass(frozen=True, eq=False)
class Extension:
    map: OrientedPointMap
    fixed: int
    placed: int
    added: int
    contradicted: list[str]  # the old views' names
    warnings: list[str]


def extend_map(
    old: OrientedPointMap,
    visit: Visit,
    extractors: Extractors,
    workers: Workers,
    drops_contradicted: bool = False,
) -> Extension:
    """The old views keep their poses and their points."""
    fixes, camera, warnings = _localized(old, visit, extractors, workers.progress)
    if len(fixes) < _MIN_FIXES:
        raise EmptyMapError(
            f"{len(fixes)} of its {len(visit.images)} keyframes could be localized in the map: "
            "it shows another place, or too little of this one"
        )
    images = [for_view(replace(image, camera=camera)) for image in visit.images]
    extractions = extract_features(images, extractors.detect, workers)
    shots = [Shot(images[0].camera, each.features, each.measured) for each in extractions]
    odometry = np.array([image.map_from_camera for image in images])
    placer = Placer(shots, fixes, odometry, _scene_distance(old), extractors.unit_descriptors)
    placed = placer.place(workers.progress)
    images = [
        replace(images[v], map_from_camera=p)
        for v, p in zip(placed.views, placed.poses, strict=True)
    ]
    extractions = [extractions[view] for view in placed.views]
    new = map_of_extractions(
        images, extractions, extractors, workers, placed.refinement, old.vocabulary
    )
    new, fixed = rounded_map(new, like=old), [fix.view for fix in placed.refinement.fixes]

    is_new = are_new(old, new, np.isin(np.arange(len(images)), fixed), workers.progress)
    is_contradicted = are_contradicted(old, new, workers.progress)
    extended = joined(old, with_views(new, is_new)) if is_new.any() else old
    if drops_contradicted and is_contradicted.any():
        extended = with_views(
            extended, np.pad(~is_contradicted, (0, is_new.sum()), constant_values=True)
        )
    names = [old.views[view].name for view in np.flatnonzero(is_contradicted).tolist()]
    return Extension(extended, len(fixed), len(images), int(is_new.sum()), names, warnings)


def _localized(
    old: OrientedPointMap, visit: Visit, extractors: Extractors, progress: Progress
) -> tuple[dict[int, Anchor], Camera, list[str]]:
    """The fixes, the camera that they are of, and what was wrong with the given one."""

    def fixes_of(localizer: Localizer) -> dict[int, Anchor]:
        fixes = {}
        for view in progress(range(len(visit.images)), "Localizing"):
            image = visit.images[view]
            odometry = image.map_from_camera if np.isfinite(image.map_from_camera).all() else None
            result = localizer.localize(image.read_image(), visit.stamps[view], odometry)
            if result.map_from_camera is not None and result.covariance is not None:
                fixes[view] = Anchor(view, result.map_from_camera, result.covariance)
        return fixes

    given = visit.images[0].camera
    fixes = fixes_of(localizer := Localizer(old, given, weights=extractors.weights))
    check = checks_of(localizer)[0]
    if (camera := check.lens.camera) != given:  # the first fixes were of another lens
        settings = {"calibration.lens": "keep"}
        fixes = fixes_of(Localizer(old, camera, settings, weights=extractors.weights))
    return fixes, camera, [str(check.finding)] if check.finding else []


def _scene_distance(source: OrientedPointMap) -> float:
    centres, seen = np.array([v.map_from_camera[:3, 3] for v in source.views]), source.observations
    return float(
        np.median(np.linalg.norm(source.positions[seen.point] - centres[seen.view], axis=1))
    )
