"""Bundle adjustment of a large map, a block of views at a time while the others are held.

Adjusting all at once takes time as the cube of the visits to a place. Blocks mend what is local,
and leave the map's overall shape as the pose graph made it.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from p1ac_ros.mapping.adjustment.factor_graph import Anchor, Bundle, Priors, adjusted_poses
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1, Mask1

_BLOCK = 400  # poses at most
_END_SIGMA = 0.01  # of a block's first and last pose, in radians and in its points' distances
_UNKNOWN_DEPTH = 1e-6  # of a ray's information: along it, so that one ray alone has a mean


def adjusted_in_blocks(poses: Float3, priors: Priors, bundle: Bundle) -> Float3:
    if len(poses) <= _BLOCK:
        return adjusted_poses(poses, priors, bundle)
    poses, edges = poses.copy(), np.linspace(0, len(poses), -(-len(poses) // _BLOCK) + 1)
    distances = np.linalg.norm(bundle.positions[bundle.point] - poses[bundle.view, :3, 3], axis=1)
    ends = np.diag(np.repeat([_END_SIGMA * np.median(distances), _END_SIGMA], 3) ** 2)
    for start, stop in pairwise(edges.astype(int).tolist()):
        own = _priors_within(priors, start, stop)
        anchors = [Anchor(view - start, poses[view], ends) for view in (start, stop - 1)]
        own = replace(own, anchors=[*own.anchors, *anchors])
        poses[start:stop] = adjusted_poses(
            poses[start:stop], own, _part(bundle, poses, start, stop)
        )
    return poses


def _priors_within(priors: Priors, start: int, stop: int) -> Priors:
    views = range(start, stop)
    return Priors(
        [
            replace(link, first=link.first - start, second=link.second - start)
            for link in priors.links
            if link.first in views and link.second in views
        ],
        [replace(each, view=each.view - start) for each in priors.anchors if each.view in views],
        {view - start: priors.up[view] for view in views if view in priors.up},
        priors.height,
    )


def _part(bundle: Bundle, poses: Float3, start: int, stop: int) -> Bundle:
    inside = (bundle.view >= start) & (bundle.view < stop)
    points, point = np.unique(bundle.point[inside], return_inverse=True)
    return Bundle(
        bundle.positions[points],
        bundle.view[inside] - start,
        point,
        bundle.ray[inside],
        bundle.ray_sigma,
        bundle.distance[inside],
        bundle.distance_sigma[inside],
        _held(bundle, poses, points, ~inside & np.isin(bundle.point, points)),
        bundle.origin[inside],
    )


def _held(
    bundle: Bundle, poses: Float3, points: Index1, rows: Mask1
) -> list[tuple[int, Float1, Float2]]:
    """The rays of these rows as one Gaussian for each point, with their Cauchy weights."""
    view, point = bundle.view[rows], np.searchsorted(points, bundle.point[rows])
    rays = np.einsum("mij,mj->mi", poses[view, :3, :3], bundle.ray[rows])
    offsets = np.einsum("mij,mj->mi", poses[view, :3, :3], bundle.origin[rows])
    arms = bundle.positions[bundle.point[rows]] - poses[view, :3, 3] - offsets
    across = np.eye(3) - rays[:, :, None] * rays[:, None, :]
    misses = np.einsum("mij,mj->mi", across, arms)
    weights = 1 / (bundle.ray_sigma**2 * (arms**2).sum(axis=1) + (misses**2).sum(axis=1))
    information, pull = np.zeros((len(points), 3, 3)), np.zeros((len(points), 3))
    np.add.at(information, point, weights[:, None, None] * (across + _UNKNOWN_DEPTH * np.eye(3)))
    np.add.at(pull, point, weights[:, None] * misses)
    seen = np.unique(point)
    means = (
        bundle.positions[points[seen]]
        - np.linalg.solve(information[seen], pull[seen, :, None])[..., 0]
    )
    return list(zip(seen.tolist(), means, information[seen], strict=True))
