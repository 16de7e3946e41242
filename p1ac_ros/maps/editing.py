"""Maps made of the views of other maps."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_matrix

from p1ac_ros.geometry.poses import invert
from p1ac_ros.maps.contents import Observations
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Float3, Mask1, unit_rows


def with_observations(whole: OrientedPointMap, is_kept: Mask1) -> OrientedPointMap:
    """Those observations, and their points."""
    seen = whole.observations[is_kept]
    points, point = np.unique(seen.point, return_inverse=True)
    return replace(
        whole,
        positions=whole.positions[points],
        normals=whole.normals[points],
        observations=replace(seen, point=point),
    )


def with_views(whole: OrientedPointMap, is_kept: Mask1) -> OrientedPointMap:
    """Those views, and the points that they see."""
    fewer = with_observations(whole, is_kept[whole.observations.view])
    seen = fewer.observations
    return replace(
        fewer,
        views=tuple(whole.views[number] for number in np.flatnonzero(is_kept).tolist()),
        observations=replace(seen, view=(np.cumsum(is_kept) - 1)[seen.view]),
    )


def joined(*maps: OrientedPointMap) -> OrientedPointMap:
    """Maps in one frame, with the same features and vocabulary."""
    seen, counts = [m.observations for m in maps], [len(m.observations) for m in maps]
    views_before = np.cumsum([0, *(len(m.views) for m in maps[:-1])])
    points_before = np.cumsum([0, *(len(m.positions) for m in maps[:-1])])
    return replace(
        maps[0],
        views=tuple(view for m in maps for view in m.views),
        positions=np.concatenate([m.positions for m in maps]),
        normals=np.concatenate([m.normals for m in maps]),
        observations=Observations(
            np.concatenate([own.view for own in seen]) + np.repeat(views_before, counts),
            np.concatenate([own.point for own in seen]) + np.repeat(points_before, counts),
            np.concatenate([own.pixel for own in seen]),
            np.concatenate([own.frame for own in seen]),
            np.concatenate([own.descriptor for own in seen]),
        ),
    )


def bent(whole: OrientedPointMap, map_from_view: Float3) -> OrientedPointMap:
    """With the views moved a little, and each point as those that see it are on average."""
    seen, count = whole.observations, len(whole.positions)
    motions = map_from_view @ invert(np.array([view.map_from_camera for view in whole.views]))
    shares = 1 / np.bincount(seen.point)[seen.point]
    weights = coo_matrix((shares, (seen.point, seen.view)), (count, len(motions)))
    own = (weights @ motions.reshape(-1, 16)).reshape(count, 4, 4)
    views = zip(whole.views, map_from_view, strict=True)
    return replace(
        whole,
        views=tuple(replace(view, map_from_camera=pose) for view, pose in views),
        positions=np.einsum("pij,pj->pi", own[:, :3, :3], whole.positions) + own[:, :3, 3],
        normals=unit_rows(np.einsum("pij,pj->pi", own[:, :3, :3], whole.normals)),
    )
