"""The scale of a rig's poses, by the baseline between two of its cameras.

A bundle adjustment mends a few percent. Poses may be in any unit, so theirs is measured first:
one camera's views are adjusted and triangulated alone, which works at any scale, and the other
camera's rays to those points then say how long the baseline is in that unit.
"""

import math
from collections import defaultdict

import numpy as np

from p1ac_ros.geometry.poses import invert
from p1ac_ros.mapping.adjustment.mounts import ShotMounts
from p1ac_ros.mapping.adjustment.priors import AbsolutePoses, Refinement, Steps, rescaled
from p1ac_ros.mapping.adjustment.rounds import ROUGHNESS, Scene, chosen_views, in_rounds, tolerating
from p1ac_ros.mapping.triangulation.pairs import match_pairs
from p1ac_ros.mapping.triangulation.tracks import triangulate
from p1ac_ros.mapping.view_features import ViewFeatures
from p1ac_ros.mapping.workers import Workers
from p1ac_ros.support.arrays import Float1, Index2

_STRETCHES, _SHOTS = 3, 16  # more average out more of the poses' noise, and take longer
_TRIED_PAIRS = 4  # of cameras: the first may look at the sky
_MIN_MATCHES = 30
_AGREEMENT = 0.15  # half of the matches must give a baseline this near to their median


def metres_per_unit(
    view_features: ViewFeatures, mounts: ShotMounts, workers: Workers
) -> float | None:
    """None unless two cameras see the same points at once, and the rig moves."""
    by_cameras = defaultdict(list)
    for pair in mounts.stereo_pairs():
        by_cameras[tuple(mounts.camera[list(pair)])].append(pair)
    axes = mounts.rig_from_view[:, :3, 2]
    ranked = sorted(by_cameras.values(), key=lambda p: -len(p) * (axes[p[0][0]] @ axes[p[0][1]]))
    for pairs in map(np.array, ranked[:_TRIED_PAIRS]):
        count = min(math.ceil(len(pairs) / _SHOTS), _STRETCHES)
        # In the middle of each part, since a drive starts and ends standing still.
        starts = np.maximum((np.arange(count) + 0.5) / count * len(pairs) - _SHOTS / 2, 0)
        stretches = (pairs[start : start + _SHOTS] for start in starts.astype(int).tolist())
        found = [_of_stretch(view_features, mounts, each, workers) for each in stretches]
        if scales := [scale for scale in found if scale]:
            return float(np.median(scales))
    return None


def _of_stretch(
    view_features: ViewFeatures, mounts: ShotMounts, pairs: Index2, workers: Workers
) -> float | None:
    first, count = pairs[:, 0], len(pairs)
    given = mounts.shot_poses(view_features.map_from_camera)[mounts.shot[first]]
    rig_from_first, rig_from_second = mounts.rig_from_view[pairs[0]]
    start = view_features.map_from_camera[first]
    start[:, :3, 3] = given[:, :3, 3]  # the camera's offset is in metres, and these are not
    alone, unmounted = chosen_views(view_features, first).with_poses(start), ShotMounts.none(count)
    in_sequence, label = unmounted.pairs_in_sequence(start), "Measuring the scale"
    matches = match_pairs(tolerating(alone, ROUGHNESS), in_sequence, workers, label)
    scene = Scene(alone, matches, np.full(alone.starts[-1], np.nan), unmounted)
    poses = in_rounds(scene, Steps(start, Refinement()))
    positions, point_of = triangulate(alone.with_poses(poses).rays(), matches)

    beside = poses @ invert(rig_from_first) @ rig_from_second
    both = chosen_views(view_features, pairs.T.ravel()).with_poses(np.concatenate([poses, beside]))
    rays = both.rays()
    across = match_pairs(rays, [(k, count + k) for k in range(count)], workers, label)
    across = across[point_of[across[:, 0]] >= 0]
    if len(across) < _MIN_MATCHES:
        return None
    shot = both.view_of[across[:, 0]]
    ray = np.concatenate([each.direction for each in rays])[across[:, 1]]
    arms = positions[point_of[across[:, 0]]] - poses[shot, :3, 3]
    # The ray meets the point where ray x (arm - units * baseline) = 0.
    wanted, per_unit = np.cross(ray, arms), np.cross(ray, (beside - poses)[shot, :3, 3])
    lengths = np.maximum(np.linalg.norm(per_unit, axis=1), 1e-12)
    disparities = lengths / np.linalg.norm(arms, axis=1)
    units = _agreed(np.sum(wanted * per_unit, axis=1) / lengths**2, disparities)
    if units is None:
        return None
    metric = rescaled(poses, 1 / units) @ invert(rig_from_first)
    return 1 / AbsolutePoses(given).scale_from(metric)


def _agreed(values: Float1, weights: Float1) -> float | None:
    """Their weighted median, if it is positive and most are near it."""
    order = np.argsort(values)
    median = float(values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])
    near = np.abs(values - median) < _AGREEMENT * median
    return median if weights[near].sum() > weights.sum() / 2 else None
