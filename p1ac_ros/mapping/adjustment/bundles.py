"""Choosing the observations that a bundle adjustment is given."""

from collections.abc import Sequence

import numpy as np

from p1ac_ros.mapping.adjustment.factor_graph import Bundle
from p1ac_ros.mapping.adjustment.mounts import ShotMounts
from p1ac_ros.mapping.points import Points
from p1ac_ros.mapping.view_features import ViewFeatures
from p1ac_ros.support.arrays import Float1, Float2, Index1, Index2, Mask1, ranks_within

_POINTS_PER_VIEW = 100  # more give better poses, and take longer
_DEPTH_ERROR = 0.02  # of a measured distance
_MAX_DEPTH_DISAGREEMENT = 0.2  # with the odometry's scale: more is a wrong unit, not the wheels'
_MAX_PARALLAX = np.radians(2.5)  # of the matches that triangulation leaves out


def bundle_of(
    view_features: ViewFeatures,
    positions: Float2,
    point_of: Index1,
    ray_sigma: float,
    measured: Float1 | None = None,
    matches: Index2 | None = None,
    mounts: ShotMounts | None = None,
) -> Bundle:
    """`measured` has each feature's distance by depth images, or NaN.

    Views with few points also get the `matches` that had no parallax, as in a turn on the spot.
    """
    poses, view_of = view_features.map_from_camera, view_features.view_of
    mounts = mounts or ShotMounts.none(len(poses))
    in_map = np.concatenate([rays.direction for rays in view_features.rays()])
    used = np.flatnonzero(_on_longest_tracks(view_of, point_of))
    points, point = np.unique(point_of[used], return_inverse=True)
    positions = positions[points]
    found = np.linalg.norm(positions[point] - poses[view_of[used], :3, 3], axis=1)
    if measured is None or _has_other_unit(measured[used] / found):
        measured = np.full(len(view_of), np.nan)
    distance, sigma = measured[used], _DEPTH_ERROR * measured[used]
    if matches is not None:
        pairs = _without_parallax(view_of, point_of, in_map, matches, ray_sigma, mounts)
        first, typical = pairs[:, 0], float(np.median(found))
        has_depth = np.isfinite(measured[first])
        reach = np.where(has_depth, measured[first], typical)
        new = len(positions) + np.arange(len(pairs))
        positions = np.vstack(
            [positions, poses[view_of[first], :3, 3] + reach[:, None] * in_map[first]]
        )
        used, point = np.concatenate([used, *pairs.T]), np.concatenate([point, new, new])
        distance = np.concatenate([distance, reach, np.full(len(pairs), np.nan)])
        sigma = np.concatenate([sigma, np.where(has_depth, _DEPTH_ERROR, 1) * reach, reach])
    shot, offset = mounts.shot[view_of[used]], mounts.rig_from_view[view_of[used], :3, 3]
    ray = np.einsum("mji,mj->mi", mounts.shot_poses(poses)[shot, :3, :3], in_map[used])
    return Bundle(positions, shot, point, ray, ray_sigma, distance, sigma, offset=offset)


def distances_of(measured: Sequence[Points]) -> Float1:
    """Of each feature, from the points that each view has in its own frame; NaN without one."""
    points = Points.joined(measured)
    distances = np.append(np.linalg.norm(points.positions, axis=1), np.nan)
    return np.asarray(distances[points.of_feature])


def _has_other_unit(ratios: Float1) -> bool:
    ratios = ratios[np.isfinite(ratios)]
    return bool(len(ratios) and abs(np.log(np.median(ratios))) > _MAX_DEPTH_DISAGREEMENT)


def _on_longest_tracks(view_of: Index1, point_of: Index1) -> Mask1:
    """The features of the points that some view counts among its most widely seen."""
    seen = np.flatnonzero(point_of >= 0)
    lengths = np.bincount(point_of[seen])
    ranks = ranks_within(view_of[seen], lengths[point_of[seen]])
    return np.isin(point_of, point_of[seen[ranks < _POINTS_PER_VIEW]])


def _without_parallax(
    view_of: Index1,
    point_of: Index1,
    in_map: Float2,
    matches: Index2,
    ray_sigma: float,
    mounts: ShotMounts,
) -> Index2:
    """Of consecutive views that share few points."""
    views = view_of[matches]
    is_next, steps = mounts.are_consecutive(views), view_of.max() + 1
    points = point_of[matches]
    is_point = (points[:, 0] >= 0) & (points[:, 0] == points[:, 1])
    wanted = _POINTS_PER_VIEW - np.bincount(views[is_next & is_point, 0], minlength=steps)
    apart = np.linalg.norm(in_map[matches[:, 0]] - in_map[matches[:, 1]], axis=1)
    pairs = matches[is_next & (points < 0).all(axis=1) & (apart < _MAX_PARALLAX + 6 * ray_sigma)]
    pairs = pairs[np.argsort(view_of[pairs[:, 0]], kind="stable")]
    return np.asarray(pairs[ranks_within(view_of[pairs[:, 0]]) < wanted[view_of[pairs[:, 0]]]])
