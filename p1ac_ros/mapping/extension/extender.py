"""Extending a map: by a visit that is localized in it, or by another map in its frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from p1ac_ros.features.extractors import Extractors
from p1ac_ros.mapping.adjustment.factor_graph import OUTLIER_SIGMAS, Anchor
from p1ac_ros.mapping.adjustment.history import History
from p1ac_ros.mapping.builder import Built, EmptyMapError, Recipe, build, describe_views
from p1ac_ros.mapping.extension.comparison import are_contradicted, are_new, are_outdated
from p1ac_ros.mapping.extension.visit import Visit, localized
from p1ac_ros.mapping.feature_extraction import extract_features
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.mapping.reduction.thinning import thinned_map
from p1ac_ros.mapping.workers import Workers
from p1ac_ros.maps.editing import joined, with_views
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Mask1
from p1ac_ros.support.progress import Progress

#: Which of the old views that a visit contradicts are dropped.
Dropping = Literal["none", "confirmed", "all"]

_MIN_FIXES = 2  # one could be wrong, and gives no scale
_SAME_SPOT = 0.25  # metres: other recordings may number their images alike


@dataclass(frozen=True, eq=False)
class Addition:
    """Views in the old map's frame and vocabulary."""

    map: OrientedPointMap
    has_fix: Mask1
    notes: dict[str, str]  # for people
    history: History | None = None  # None for a map that is finished, and thinned


@dataclass(frozen=True, eq=False)
class Extension:
    map: OrientedPointMap
    added: int
    contradicted: list[str]  # the old views' names
    dropped: int


def addition_of_visit(
    old: OrientedPointMap, visit: Visit, extractors: Extractors, workers: Workers, all_frames: bool
) -> Addition:
    images, known = localized(old, visit, extractors.weights, workers.progress)
    if len(known.fixes) < _MIN_FIXES:
        raise EmptyMapError(
            f"{len(known.fixes)} of its {len(visit.stamps)} keyframes could be localized in the "
            "map: it shows another place, or too little of this one"
        )
    recipe = Recipe(extractors, known, drops_repeats=not all_frames, vocabulary=old.vocabulary)
    new = build(images, recipe, workers)
    notes = {"keyframes": f"{len(visit.stamps)}, of which {len(known.fixes)} have a fix"}
    is_astray = np.isin(new.shot, _astray(new, known.fixes))
    if is_astray.all():
        raise EmptyMapError("its images contradict their fixes: it shows a place that looks alike")
    if is_astray.any():
        notes["astray"] = f"{is_astray.sum()} views are far from their own fixes, and are left out"
    has_fix = np.isin(new.shot, [fix.view for fix in known.fixes])
    return Addition(with_views(new.map, ~is_astray), has_fix[~is_astray], notes, new.history)


def _astray(new: Built, fixes: Sequence[Anchor]) -> list[int]:
    """The shots that their neighbours and the map place differently. They would split the map."""
    centres = dict(zip(new.shot.tolist(), new.map_from_rig[:, :3, 3], strict=True))
    return [
        fix.view
        for fix in fixes
        if fix.view in centres
        and math.dist(centres[fix.view], fix.map_from_camera[:3, 3])
        > OUTLIER_SIGMAS * math.sqrt(fix.covariance[:3, :3].trace())
    ]


def addition_of_map(
    old: OrientedPointMap, other: OrientedPointMap, extractors: Extractors, workers: Workers
) -> Addition:
    """`other` must be in the frame of `old`, and have its features."""
    extractions = extract_features(images_of(other), extractors.detect, workers)
    vectors = describe_views(extractions, extractors, old.vocabulary, workers.progress)[1]
    views = tuple(replace(v, retrieval=own) for v, own in zip(other.views, vectors, strict=True))
    new = replace(
        other, views=views, vocabulary=old.vocabulary, retrieval_method=old.retrieval_method
    )
    return Addition(new, np.ones(len(views), bool), {})


def images_of(source: OrientedPointMap) -> list[PosedImage]:
    return [PosedImage(v.name, v.camera, v.map_from_camera, v.image) for v in source.views]


def extend_map(
    old: OrientedPointMap, addition: Addition, dropping: Dropping, progress: Progress
) -> Extension:
    """The old views keep their poses and their points."""
    is_new = are_new(old, addition.map, addition.has_fix, progress)
    is_contradicted = are_contradicted(old, addition.map, progress)
    is_dropped = is_contradicted & (dropping != "none")
    if dropping == "confirmed" and is_dropped.any():
        is_dropped &= not _was_added(addition.map, old) and are_outdated(old, progress)
    extended = old
    if is_new.any():
        new = with_views(addition.map, is_new)
        extended = joined(old, thinned_map(new) if addition.history else new)
    if is_dropped.any():
        extended = with_views(
            extended, np.pad(~is_dropped, (0, is_new.sum()), constant_values=True)
        )
    names = [old.views[view].name for view in np.flatnonzero(is_contradicted).tolist()]
    return Extension(extended, int(is_new.sum()), names, int(is_dropped.sum()))


def _was_added(visit: OrientedPointMap, old: OrientedPointMap) -> bool:
    """A recording that is given twice is still one visit."""
    known = {view.name: view.map_from_camera[:3, 3] for view in old.views}
    return any(
        view.name in known and math.dist(known[view.name], view.map_from_camera[:3, 3]) < _SAME_SPOT
        for view in visit.views
    )
