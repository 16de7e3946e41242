"""Points from pairwise matches. Each grows from one feature, so a bad match cannot chain two."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_matrix

from p1ac_ros.geometry.linalg import (
    Vec3,
    apply,
    combine,
    dot,
    inverse,
    load,
    minus,
    plus,
    scaled,
    unit,
)
from p1ac_ros.mapping.view_features import ViewRays
from p1ac_ros.support.arrays import Float1, Float2, Index1, Index2
from p1ac_ros.support.jit import inline, kernel

_MAX_TRACK = 96
_HYPOTHESES = 24
_MIN_PARALLAX = math.radians(1.5)
_MIN_PARALLAX_OF_TWO = math.radians(2.5)  # nothing checks the depth of a lone match
_ROBUST_SCALE = 0.3  # in tolerances
_REFINEMENTS = 4

#: Each feature's view, ray origin, unit direction, and angular tolerance.
AllRays = tuple[Index1, Float2, Float2, Float1]


def triangulate(views: Sequence[ViewRays], matches: Index2) -> tuple[Float2, Index1]:
    """Points (P, 3), and each feature's point or -1. Features are numbered across the views."""
    all_rays = _all_rays(views)
    view = all_rays[0]
    graph = coo_matrix((np.ones(len(matches), bool), matches.T), (len(view),) * 2).tocsr()
    graph += graph.T
    return _grow_points(
        np.argsort(-np.diff(graph.indptr), kind="stable"),
        graph.indptr.astype(np.int64),
        graph.indices.astype(np.int64),
        *all_rays,
    )


def refit(views: Sequence[ViewRays], positions: Float2, point_of: Index1) -> Float2:
    """The points again, after their features have moved a little."""
    order = np.argsort(point_of, kind="stable")
    starts = np.searchsorted(point_of[order], np.arange(len(positions) + 1))
    return _refit_points(positions, order, starts, *_all_rays(views))


def _all_rays(views: Sequence[ViewRays]) -> AllRays:
    view = np.repeat(np.arange(len(views)), [len(rays.direction) for rays in views])
    return (
        view,
        np.array([rays.origin for rays in views])[view],
        np.concatenate([rays.direction for rays in views]),
        np.array([rays.tolerance for rays in views])[view],
    )


@kernel
def _refit_points(
    positions: Float2,
    features: Index1,
    starts: Index1,
    view: Index1,
    origin: Float2,
    direction: Float2,
    tolerance: Float1,
) -> Float2:
    all_rays, refitted = (view, origin, direction, tolerance), np.empty((len(positions), 3))
    for i in range(len(positions)):
        point, track = load(positions, i), features[starts[i] : starts[i + 1]].copy()
        for _ in range(_REFINEMENTS):
            point = _intersect(all_rays, track, point)
        is_sound = _error(all_rays, track[0], point) < 2  # rays may have become parallel
        refitted[i, 0], refitted[i, 1], refitted[i, 2] = point if is_sound else load(positions, i)
    return refitted


@kernel
def _grow_points(
    seeds: Index1,
    starts: Index1,
    neighbours: Index1,
    view: Index1,
    origin: Float2,
    direction: Float2,
    tolerance: Float1,
) -> tuple[Float2, Index1]:
    all_rays = (view, origin, direction, tolerance)
    positions, count = np.empty((len(view) // 2, 3)), 0
    point_of, visitor = np.full(len(view), -1), np.full(len(view), -1)
    queue = np.empty(_MAX_TRACK, np.int64)
    for seed in seeds:
        if point_of[seed] >= 0:
            continue
        queue[0], visitor[seed], head, size = seed, seed, 0, 1
        while head < size:
            for other in neighbours[starts[queue[head]] : starts[queue[head] + 1]]:
                if size < _MAX_TRACK and point_of[other] < 0 and visitor[other] != seed:
                    queue[size], visitor[other] = other, seed
                    size += 1
            head += 1
        point, track = _best_point(all_rays, queue[:size])
        if _has_parallax(direction, track):
            positions[count, 0], positions[count, 1], positions[count, 2] = point
            for feature in track:
                point_of[feature] = count
            count += 1
    return positions[:count], point_of


@inline
def _best_point(all_rays: AllRays, candidates: Index1) -> tuple[Vec3, Index1]:
    """The point on the first candidate's ray that most others see, and those that see it."""
    best, best_score = (np.nan, np.nan, np.nan), 0.0
    pair = np.full(2, candidates[0])
    for other in candidates[1 : 1 + _HYPOTHESES]:
        pair[1] = other
        point, score = _intersect(all_rays, pair, (np.nan, np.nan, np.nan)), 0.0
        for feature in candidates:
            error = _error(all_rays, feature, point)
            score += 1 - error**2 if error < 1 else 0.0
        if score > best_score:
            best, best_score = point, score
    track = _seeing(all_rays, candidates, best)
    for _ in range(_REFINEMENTS):
        best = _intersect(all_rays, track, best)
        track = _seeing(all_rays, candidates, best)
    return best, track


@inline
def _intersect(all_rays: AllRays, track: Index1, guess: Vec3) -> Vec3:
    """The point nearest to the rays; given a guess, nearest in angle and with Cauchy weights."""
    _, origin, direction, _ = all_rays
    zero = (0.0, 0.0, 0.0)
    row0, row1, row2, right = zero, zero, zero, zero
    for feature in track:
        d, o, w = load(direction, feature), load(origin, feature), 1.0
        if not np.isnan(guess[0]):
            arm = minus(guess, o)
            w = 1 / (dot(arm, arm) * (_ROBUST_SCALE**2 + _error(all_rays, feature, guess) ** 2))
        row0 = plus(row0, combine(w, (1.0, 0.0, 0.0), -w * d[0], d))
        row1 = plus(row1, combine(w, (0.0, 1.0, 0.0), -w * d[1], d))
        row2 = plus(row2, combine(w, (0.0, 0.0, 1.0), -w * d[2], d))
        o = minus(o, load(origin, track[0]))  # keeps the digits of a map far from zero
        right = plus(right, scaled(w, combine(1.0, o, -dot(d, o), d)))
    if len(track) < 2:
        return np.nan, np.nan, np.nan
    return plus(apply(inverse((row0, row1, row2)), right), load(origin, track[0]))


@inline
def _error(all_rays: AllRays, feature: int, point: Vec3) -> float:
    """The angle between a feature's ray and the point, in tolerances."""
    _, origin, direction, tolerance = all_rays
    chord = minus(unit(minus(point, load(origin, feature))), load(direction, feature))
    return math.sqrt(dot(chord, chord)) / float(tolerance[feature])


@inline
def _seeing(all_rays: AllRays, candidates: Index1, point: Vec3) -> Index1:
    """The candidates that agree with the point: the first of them in each view."""
    view, track, count = all_rays[0], np.empty(len(candidates), np.int64), 0
    for feature in candidates:
        agrees = _error(all_rays, feature, point) < 1
        for earlier in track[:count]:
            agrees &= view[earlier] != view[feature]
        if agrees:
            track[count] = feature
            count += 1
    return track[:count]


@inline
def _has_parallax(direction: Float2, track: Index1) -> bool:
    limit = math.cos(_MIN_PARALLAX if len(track) > 2 else _MIN_PARALLAX_OF_TWO)
    for i in range(len(track)):
        for j in range(i):
            if dot(load(direction, track[i]), load(direction, track[j])) < limit:
                return True
    return False
