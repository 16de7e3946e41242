"""Maps made of the views of other maps."""

from dataclasses import replace

import numpy as np

from p1ac_ros.maps.contents import Observations
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.arrays import Mask1


def with_views(whole: OrientedPointMap, is_kept: Mask1) -> OrientedPointMap:
    """Those views, and the points that they see."""
    seen = whole.observations[is_kept[whole.observations.view]]
    points, point = np.unique(seen.point, return_inverse=True)
    return replace(
        whole,
        views=tuple(whole.views[number] for number in np.flatnonzero(is_kept).tolist()),
        positions=whole.positions[points],
        normals=whole.normals[points],
        observations=replace(seen, view=(np.cumsum(is_kept) - 1)[seen.view], point=point),
    )


def joined(first: OrientedPointMap, second: OrientedPointMap) -> OrientedPointMap:
    """Two maps in one frame, with the same features and vocabulary."""
    a, b = first.observations, second.observations
    return replace(
        first,
        views=first.views + second.views,
        positions=np.concatenate([first.positions, second.positions]),
        normals=np.concatenate([first.normals, second.normals]),
        observations=Observations(
            np.concatenate([a.view, len(first.views) + b.view]),
            np.concatenate([a.point, len(first.positions) + b.point]),
            np.concatenate([a.pixel, b.pixel]),
            np.concatenate([a.frame, b.frame]),
            np.concatenate([a.descriptor, b.descriptor]),
        ),
    )
