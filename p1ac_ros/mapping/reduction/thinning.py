"""Dropping the observations and the detail that other views make up for."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from p1ac_ros.features.alignment.patches import corner_strengths
from p1ac_ros.features.extractors import VLAD
from p1ac_ros.features.pyramid import Pyramid
from p1ac_ros.mapping.reduction.quantization import (
    coarse_image,
    coarse_retrieval,
    with_half_the_levels,
)
from p1ac_ros.maps.editing import with_observations
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import (
    Float1,
    Float2,
    Float3,
    Mask1,
    Single2,
    Single3,
    ranks_within,
    unit_rows,
)

_NEIGHBOURS, _POINTS = 48, 64  # more count a little more, and take longer
# Where a view is half as good as one from the very spot.
_HALVING_ANGLE, _HALVING_LOG_ZOOM = math.radians(15), math.log(1.5)
_PERCENTILE = 25  # of a view's points: more thins a view that alone shows a part of its image

# Thinning shortens a map's reach beyond its edge. A small map is all edge, and has little to gain.
_MIN_OBSERVATIONS = 30_000
_REDUNDANT = 7.0  # a view with less redundancy stays whole: less makes smaller maps
_ENOUGH = 6.0  # a view with twice this redundancy keeps half: less costs accuracy
_MIN_SHARE, _MIN_KEPT = 0.43, 300  # of a view's observations: fewer cost accuracy
_LARGE_SHARE = 0.3  # of those kept: more serve matching in noise and blur, and fewer tracking
_HALF_TRUSTED = 5  # views of a point: more prefers a sure point to a sharp or large feature
_STRONG_CORNER = 4.0  # grey levels a pixel, above which more is worth little


def redundancies(built: OrientedPointMap) -> Float1:
    """For each view, how many others show most of its points from about the same place."""
    seen, cameras = built.observations, [view.camera for view in built.views]
    poses = np.array([view.map_from_camera for view in built.views])
    centres = poses[:, :3, 3]
    # The images' edges in normalized coordinates. A lens that bends sees at least as much.
    low = np.array([(-c.cx / c.fx, -c.cy / c.fy) for c in cameras])
    high = low + np.array([(c.width / c.fx, c.height / c.fy) for c in cameras])
    scale = np.median(np.linalg.norm(built.positions[seen.point] - centres[seen.view], axis=1))
    places = np.hstack([centres, scale * poses[:, :3, 2]])
    nearest = KDTree(places).query(places, np.arange(min(_NEIGHBOURS, len(places))) + 1)[1]
    starts, found = np.searchsorted(seen.view, np.arange(len(poses) + 1)), np.zeros(len(poses))
    has_points = np.diff(starts) > 0
    for view in np.flatnonzero(has_points):
        rows = np.linspace(starts[view], starts[view + 1] - 1, _POINTS).astype(np.int64)
        others = nearest[view][(nearest[view] != view) & has_points[nearest[view]]]
        points = built.positions[seen.point[rows]]
        arms = points - centres[others, None]
        local = arms @ poses[others, :3, :3]
        across, depth = local[..., :2], local[..., 2:]
        inside = (across > depth * low[others, None]) & (across < depth * high[others, None])
        shown = inside.all(axis=2) * _similarities(points - centres[view], arms)
        found[view] = np.percentile(shown.sum(axis=0), _PERCENTILE)
    return found


def _similarities(own: Float2, arms: Float3) -> Float2:
    own_length, lengths = (np.maximum(np.linalg.norm(a, axis=-1), 1e-9) for a in (own, arms))
    angle2 = 2 - 2 * (own * arms).sum(axis=2) / (own_length * lengths)
    zoom2 = np.log(lengths / own_length) ** 2
    return np.asarray(1 / (1 + angle2 / _HALVING_ANGLE**2 + zoom2 / _HALVING_LOG_ZOOM**2))


def thinned_map(built: OrientedPointMap) -> OrientedPointMap:
    """Every view stays. A map that is small, or whose views are far apart, is not changed."""
    if len(built.observations) < _MIN_OBSERVATIONS:
        return built
    redundancy = redundancies(built)
    if redundancy.max() < _REDUNDANT:
        return built
    seen, views = built.observations, list(built.views)
    starts = np.searchsorted(seen.view, np.arange(len(views) + 1))
    is_kept, descriptors = np.ones(len(seen), bool), seen.descriptor.copy()
    lengths = np.bincount(seen.point)
    trust = lengths / (lengths + _HALF_TRUSTED)
    for number in np.flatnonzero(redundancy >= _REDUNDANT).tolist():
        rows, view = slice(*starts[number : number + 2]), views[number]
        image, pixels = view.image(), seen.pixel[rows]
        pyramid = Pyramid.of(image)
        strength = corner_strengths(pyramid.data, pyramid.levels, pixels.astype(np.float64))
        count = max(round(max(_ENOUGH / redundancy[number], _MIN_SHARE) * len(pixels)), _MIN_KEPT)
        is_kept[rows] = _most_useful(
            pixels, seen.frame[rows], strength, trust[seen.point[rows]], image.size, count
        )
        descriptors[rows] = with_half_the_levels(descriptors[rows])
        coarse = coarse_image(image, float(np.median(strength[is_kept[rows]])))
        is_vlad = built.retrieval_method == VLAD
        views[number] = replace(
            view,
            encoded_image=min(view.encoded_image, coarse, key=len),
            retrieval=coarse_retrieval(view.retrieval) if is_vlad else view.retrieval,
        )
    coarser = replace(built, views=tuple(views), observations=replace(seen, descriptor=descriptors))
    return with_observations(coarser, _with_partners(built, is_kept))


def _most_useful(
    pixels: Single2, frames: Single3, strength: Float1, trust: Float1, area: int, count: int
) -> Mask1:
    """The largest features, for matching, and the best corner of each cell, for tracking."""
    sizes, is_large = trust**2 * np.abs(np.linalg.det(frames)), np.zeros(len(pixels), bool)
    is_large[np.argsort(-sizes, kind="stable")[: round(_LARGE_SHARE * count)]] = True
    merit = trust * strength / (strength + _STRONG_CORNER)
    cell = np.floor(pixels / math.sqrt(area / (2 * count))) @ (1, area)
    is_kept = np.zeros(len(pixels), bool)
    is_kept[np.lexsort((-merit, ranks_within(cell, merit), ~is_large))[:count]] = True
    return is_kept


def _with_partners(built: OrientedPointMap, is_kept: Mask1) -> Mask1:
    """A point that one view keeps also stays in the view that sees it most from the side.

    How well a point's depth is known is judged by the views that it has.
    """
    seen, count = built.observations, len(built.positions)
    rows = np.flatnonzero(np.bincount(seen.point[is_kept], minlength=count)[seen.point] == 1)
    centres = np.array([view.map_from_camera[:3, 3] for view in built.views])
    point, own = seen.point[rows], np.zeros((count, 3))
    rays = unit_rows(built.positions[point] - centres[seen.view[rows]])
    own[point[is_kept[rows]]] = rays[is_kept[rows]]
    order = np.lexsort(((rays * own[point]).sum(axis=1), is_kept[rows]))
    widened = is_kept.copy()
    widened[rows[order[np.unique(point[order], return_index=True)[1]]]] = True
    return widened
