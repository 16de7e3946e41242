"""The shots that only repeat what an earlier pass has shown."""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from p1ac_ros.features.description.matching import mutual_matches
from p1ac_ros.geometry.camera import Camera
from p1ac_ros.mapping.adjustment.loop_closing import VISIT
from p1ac_ros.mapping.view_features import ViewFeatures, ViewRays
from p1ac_ros.support.arrays import Array, Byte2, Index1, Mask1, Single2
from p1ac_ros.support.progress import Progress

_CANDIDATES = 3
_MAX_TURN, _MAX_PARALLAX = math.radians(15), math.radians(8)  # more thins the map at its edges
_NEAR_STEPS = 4.0  # a twin of a place, further off, would pass for one that is infinitely far
_RATIO = 0.85
_GRID, _MIN_FEATURES_A_CELL, _MIN_MATCHES_A_CELL = (5, 4), 4, 2
_KNOWN = 0.6  # of a view's cells must have matches: more keeps more views of the same thing
_WORTHWHILE = 1 / 3  # of the shots: fewer are the crossings of one pass, which steady its points


def are_repeats(
    views: ViewFeatures,
    shot: Index1,
    retrieval: Single2,
    to_unit: Callable[[Byte2], Single2],
    progress: Progress,
) -> Mask1:
    """For each shot, whether earlier ones that stay show the same, from there and in that light."""
    centres, axes = views.map_from_camera[:, :3, 3], views.map_from_camera[:, :3, 2]
    firsts = np.unique(shot, return_index=True)[1]
    steps = np.linalg.norm(np.diff(centres[firsts], axis=0), axis=1)
    reach, tree = _NEAR_STEPS * np.percentile(np.append(steps, 0), 75), KDTree(centres)
    is_repeat = np.zeros(len(firsts), bool)

    def rays(view: int) -> ViewRays:
        return ViewRays.of(views.features[view], views.cameras[view], views.map_from_camera[view])

    def is_shown(view: int) -> bool:
        near = np.array(tree.query_ball_point(centres[view], reach))
        near = near[(shot[near] < shot[view] - 2 * VISIT) & ~is_repeat[shot[near]]]
        near = near[axes[near] @ axes[view] > math.cos(_MAX_TURN)]
        pixels = views.features[view].pixel
        is_matched = np.zeros(len(pixels), bool)
        for other in near[np.argsort(-(retrieval[near] @ retrieval[view]))[:_CANDIDATES]].tolist():
            own, theirs = rays(view), rays(other)
            rows = mutual_matches(to_unit(own.descriptor), to_unit(theirs.descriptor), _RATIO)[0].T
            apart = np.linalg.norm(own.direction[rows[0]] - theirs.direction[rows[1]], axis=1)
            is_matched[rows[0, apart < _MAX_PARALLAX]] = True
            if is_mostly_matched(views.cameras[view], pixels, is_matched):
                return True
        return False

    for number in progress(range(len(firsts)), "Looking for repeats"):
        is_repeat[number] = all(map(is_shown, np.flatnonzero(shot == number).tolist()))
    return is_repeat if is_repeat.mean() > _WORTHWHILE else np.zeros_like(is_repeat)


def is_mostly_matched(camera: Camera, pixels: Array, is_matched: Mask1) -> bool:
    """Whether most parts of the image that have features also have matches."""
    extent = ((0, camera.width), (0, camera.height))
    features, matches = (np.histogramdd(p, _GRID, extent)[0] for p in (pixels, pixels[is_matched]))
    shown = features >= _MIN_FEATURES_A_CELL
    return bool(np.sum(matches[shown] >= _MIN_MATCHES_A_CELL) >= _KNOWN * shown.sum())
