"""Correcting rough poses until the views agree with each other."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from p1ac_ros.geometry.camera import focal_px
from p1ac_ros.mapping.adjustment.bundle_adjustment import Bundle, PosePrior, adjust
from p1ac_ros.mapping.rays import TOLERANCE_PX, Rays
from p1ac_ros.mapping.triangulation.pairs import match_pairs
from p1ac_ros.mapping.triangulation.tracks import triangulate
from p1ac_ros.mapping.view_features import ViewFeatures
from p1ac_ros.mapping.workers import Workers
from p1ac_ros.support.arrays import Float2, Float3, Index1, Mask1

#: How far a given pose may misplace a point, as an angle in the view.
_ROUGHNESS = math.radians(6)
_ROUNDS = 5
_SCALE = 1 / 6  # of the loss, in tolerances
_POINTS_PER_VIEW = 200
_MIN_POINTS_PER_VIEW = 15

_log = logging.getLogger(__name__)


def roughly_adjusted(
    view_features: ViewFeatures, pairs: Sequence[tuple[int, int]], workers: Workers
) -> ViewFeatures:
    """Match within wide bands, then triangulate and adjust while the tolerance shrinks."""
    given = view_features.map_from_camera
    matches = match_pairs(
        _tolerating(view_features, _ROUGHNESS), pairs, workers, "Matching roughly"
    )
    finest = TOLERANCE_PX / float(np.median([focal_px(camera) for camera in view_features.cameras]))
    for tolerance in workers.progress(np.geomspace(_ROUGHNESS, finest, _ROUNDS), "Adjusting"):
        positions, point_of = triangulate(_tolerating(view_features, tolerance), matches)
        view_features = adjusted(
            view_features, given, positions, point_of, tolerance / finest * TOLERANCE_PX
        )
    return view_features


def adjusted(
    view_features: ViewFeatures,
    given: Float3,
    positions: Float2,
    point_of: Index1,
    tolerance_px: float = TOLERANCE_PX,
) -> ViewFeatures:
    """With poses from one bundle adjustment, in the frame and scale of the `given` ones."""
    if not len(positions):
        return view_features
    poses, view_of = view_features.map_from_camera, view_features.view_of
    used = _on_longest_tracks(view_of, point_of)
    points, point = np.unique(point_of[used], return_inverse=True)
    view, positions = view_of[used], positions[points]
    in_map = np.concatenate([rays.direction for rays in view_features.rays()])[used]
    bundle = Bundle(
        view,
        point,
        ray=np.einsum("mji,mj->mi", poses[view, :3, :3], in_map),
        focal_px=np.array([focal_px(camera) for camera in view_features.cameras])[view],
    )
    scene_distance = float(np.median(np.linalg.norm(positions[point] - poses[view, :3, 3], axis=1)))
    prior = _prior(given, poses, scene_distance, tolerance_px / float(np.median(bundle.focal_px)))
    return view_features.with_poses(
        adjust(bundle, prior, poses, positions, _SCALE * tolerance_px)[0]
    )


def warn_of_loose_views(
    view_features: ViewFeatures, point_of: Index1, names: Sequence[str]
) -> None:
    shared = np.bincount(view_features.view_of[point_of >= 0], minlength=len(names))
    if len(loose := np.flatnonzero(shared < _MIN_POINTS_PER_VIEW)):
        _log.warning(
            "%d of %d views share too few points with the others for their poses to be refined; "
            "the first is %s",
            *(len(loose), len(names), names[loose[0]]),
        )


def _tolerating(view_features: ViewFeatures, angle: float) -> list[Rays]:
    return [replace(rays, tolerance=angle) for rays in view_features.rays()]


def _on_longest_tracks(view_of: Index1, point_of: Index1) -> Mask1:
    """The features of the points that some view counts among its most widely seen."""
    seen = np.flatnonzero(point_of >= 0)
    lengths = np.bincount(point_of[seen])
    ranked = seen[np.lexsort((-lengths[point_of[seen]], view_of[seen]))]
    rank = np.arange(len(ranked)) - np.searchsorted(view_of[ranked], view_of[ranked])
    return np.isin(point_of, point_of[ranked[rank < _POINTS_PER_VIEW]])


def _prior(given: Float3, poses: Float3, scene_distance: float, tolerance: float) -> PosePrior:
    """The given poses are taken to be as wrong as the corrections so far have shown them to be."""
    offsets = PosePrior(given, 1.0, 1.0).offsets(poses).reshape(-1, 2, 3)
    shift, turn = np.sqrt(np.mean(offsets**2, axis=(0, 2)))
    least = _SCALE * tolerance
    return PosePrior(given, max(shift, least * scene_distance), max(turn, least))
