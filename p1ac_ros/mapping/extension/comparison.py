"""What a visit's views show that a map's do not, and which of the map's they contradict."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from p1ac_ros.features.description.matching import mutual_matches
from p1ac_ros.features.extractors import FEATURE_TYPES
from p1ac_ros.geometry.camera import focal_px, project_points
from p1ac_ros.geometry.poses import invert, transform
from p1ac_ros.mapping.reduction.repeats import is_mostly_matched
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.maps.uncertainty import depth_errors
from p1ac_ros.support.arrays import Float1, Index1, Mask1
from p1ac_ros.support.progress import Progress

_NEIGHBOURS, _MAX_TURN = 4, np.radians(50)
_RATIO, _MAX_ERROR = 0.85, 0.012  # the second is an angle: a fix's, and both maps' errors
_COPY = 0.7  # of its points: a view that the map explains so well would gain it nothing
_MIN_POINTS = 15

# Depths are compared along rays that are this near, as an angle, from places this near, in scene
# distances. From farther away, one thing hides another.
_SAME_RAY, _SAME_PLACE, _RAYS = 0.02, 0.5, 8
_OTHER_SURFACE, _MIN_COMPARED = 0.15, 30
# Of a view's points. Among unchanged racks up to 0.21 differed; at a moved cupboard, 0.36.
_CONTRADICTED = 0.3


def are_new(
    old: OrientedPointMap, visit: OrientedPointMap, has_fix: Mask1, progress: Progress
) -> Mask1:
    """The views of another area, direction, light or shape. The map does not match those."""
    to_unit, is_new = FEATURE_TYPES[old.feature_type].unit_descriptors, []
    is_changed = are_contradicted(visit, old, progress)
    numbers = progress(range(len(visit.views)), "Comparing")
    for number, neighbours in zip(numbers, _neighbours(visit, old, 1.0), strict=False):
        view, rows = visit.views[number], _rows(visit, number)
        pixels, is_explained = visit.observations.pixel[rows], np.zeros(len(rows), bool)
        descriptors = to_unit(visit.observations.descriptor[rows])
        for theirs in (_rows(old, each) for each in neighbours):
            pairs, _ = mutual_matches(
                descriptors, to_unit(old.observations.descriptor[theirs]), _RATIO
            )
            positions = old.positions[old.observations.point[theirs[pairs[:, 1]]]]
            expected = project_points(
                view.camera, transform(invert(view.map_from_camera), positions)
            )
            errors = np.linalg.norm(expected - pixels[pairs[:, 0]], axis=1) / focal_px(view.camera)
            is_explained[pairs[errors < _MAX_ERROR, 0]] = True
        is_known = has_fix[number] and is_mostly_matched(view.camera, pixels, is_explained)
        is_copy = is_explained.sum() >= _COPY * len(rows)
        is_new.append(
            len(rows) >= _MIN_POINTS and not is_copy and (is_changed[number] or not is_known)
        )
    return np.array(is_new)


def are_contradicted(old: OrientedPointMap, visit: OrientedPointMap, progress: Progress) -> Mask1:
    """The views with much at other depths than the visit found there.

    Only shape counts: a view from another light matches nothing either, and is not wrong.
    """
    old, visit = _with_sure_points(old), _with_sure_points(visit)
    return _differ(old, visit, _neighbours(old, visit, _SAME_PLACE), progress)


def are_outdated(old: OrientedPointMap, progress: Progress) -> Mask1:
    """The views that later ones of the map contradict. So the map keeps count of its visits."""
    old = _with_sure_points(old)
    seen, last = old.observations, np.zeros(len(old.positions), np.int64)
    np.maximum.at(last, seen.point, seen.view)
    own_visit_ends = np.arange(len(old.views))
    np.maximum.at(own_visit_ends, seen.view, last[seen.point])
    return _differ(old, old, _neighbours(old, old, _SAME_PLACE, own_visit_ends), progress)


def _differ(
    old: OrientedPointMap, visit: OrientedPointMap, others: Iterator[Index1], progress: Progress
) -> Mask1:
    numbers, verdicts = progress(range(len(old.views)), "Looking for changes"), []
    for number, neighbours in zip(numbers, others, strict=False):
        misfits = _depth_misfits(old, number, visit, neighbours)
        most = max(_MIN_COMPARED, _CONTRADICTED * len(misfits))
        verdicts.append(np.sum(misfits > _OTHER_SURFACE) > most)
    return np.array(verdicts)


def _with_sure_points(whole: OrientedPointMap) -> OrientedPointMap:
    """A far point's depth may be off by more than a change."""
    seen, centres = whole.observations, np.array([v.map_from_camera[:3, 3] for v in whole.views])
    errors = np.linalg.norm(depth_errors(whole, focal_px(whole.views[0].camera)), axis=1)
    distances = np.linalg.norm(whole.positions[seen.point] - centres[seen.view], axis=1)
    is_sure = errors[seen.point] < _OTHER_SURFACE / 3 * distances
    return replace(whole, observations=seen[is_sure]) if is_sure.any() else whole


def _depth_misfits(
    old: OrientedPointMap, number: int, visit: OrientedPointMap, neighbours: Index1
) -> Float1:
    """Against the visit's point that fits best along each ray: a rack lets one see through it."""
    centre = old.views[number].map_from_camera[:3, 3]
    own = old.positions[old.observations.point[_rows(old, number)]] - centre
    rows = np.concatenate([np.empty(0, np.int64), *(_rows(visit, each) for each in neighbours)])
    theirs = visit.positions[np.unique(visit.observations.point[rows])] - centre
    if not (len(own) and len(theirs)):
        return np.empty(0)
    distances, their_distances = (np.linalg.norm(arms, axis=1) for arms in (own, theirs))
    rays = KDTree(theirs / their_distances[:, None])
    nearest = rays.query(own / distances[:, None], _RAYS, distance_upper_bound=_SAME_RAY)[1]
    ratios = np.append(their_distances, np.inf)[nearest] / distances[:, None]
    misfits = np.abs(np.log(ratios)).min(axis=1)
    return np.asarray(misfits[np.isfinite(misfits)])


def _neighbours(
    own: OrientedPointMap, other: OrientedPointMap, reach: float, after: Index1 | None = None
) -> Iterator[Index1]:
    """For each view, the most similar of the other map within `reach` scene distances."""
    poses = np.array([view.map_from_camera for view in other.views])
    retrieval = np.array([view.retrieval for view in other.views])
    for number, view in enumerate(own.views):
        centre, axis = view.map_from_camera[:3, 3], view.map_from_camera[:3, 2]
        arms = own.positions[own.observations.point[_rows(own, number)]] - centre
        scene_distance = np.median(np.linalg.norm(arms, axis=1)) if len(arms) else 0
        is_near = np.linalg.norm(poses[:, :3, 3] - centre, axis=1) < reach * scene_distance
        near = np.flatnonzero(is_near & (poses[:, :3, 2] @ axis > np.cos(_MAX_TURN)))
        near = near if after is None else near[near > after[number]]
        yield near[np.argsort(-(retrieval[near] @ view.retrieval))[:_NEIGHBOURS]]


def _rows(source: OrientedPointMap, view: int) -> Index1:
    return np.arange(*np.searchsorted(source.observations.view, [view, view + 1]))
