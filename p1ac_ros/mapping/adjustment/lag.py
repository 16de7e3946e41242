"""The lag of the images' stamps behind the poses', by the steps that the images have measured."""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.poses import invert
from p1ac_ros.mapping.adjustment.priors import steps_of
from p1ac_ros.support.arrays import Float1, Float3, Mask1

LAGS = np.arange(-110, 111) * 0.005  # seconds
_EXACT = math.radians(0.03)  # no step is measured better
# A lag must gain so many standard errors. One step's gain is limited: it may be a jump.
_SIGNIFICANT, _MAX_GAIN, _MIN_SPREAD = 4.0, 5.0, 0.3
_MIN_STEPS = 5


def lagged(
    given: Float3,
    stamps: Float1,
    poses_at: Callable[[Float1], Float3],
    found: Float3,
    is_seen: Mask1,
    scene_distance: float,
) -> tuple[float, Float3]:
    """The lag, and the `given` poses at the times when the images were taken.

    `found` are the poses by the images, which have seen some of their steps. A steady motion
    shows no lag, and takes no harm from it.
    """
    poses = poses_at((stamps - LAGS[:, None]).ravel()).reshape(len(LAGS), -1, 4, 4)
    plain, is_known = len(LAGS) // 2, np.asarray(np.isfinite(poses).all(axis=(0, 2, 3)))
    if len(rows := np.flatnonzero(is_seen & is_known[:-1] & is_known[1:])) < _MIN_STEPS:
        return 0.0, given
    own, theirs = (p[is_known, :3, 3] for p in (given, poses[plain]))
    unit = np.linalg.norm(own - own[0]) / (np.linalg.norm(theirs - theirs[0]) + 1e-12)
    poses[..., :3, 3] = own[0] + unit * (poses[..., :3, 3] - theirs[0])
    seen = steps_of(found)[rows]
    costs = np.array([_costs(invert(p[rows]) @ p[rows + 1], seen, scene_distance) for p in poses])
    gains = np.clip(costs[plain] - costs, -_MAX_GAIN, _MAX_GAIN)
    best = int(costs.sum(axis=1).argmin())
    spread = max(1.5 * np.median(np.abs(gains[best] - np.median(gains[best]))), _MIN_SPREAD)
    if gains[best].sum() < _SIGNIFICANT * spread * math.sqrt(len(rows)):
        return 0.0, given
    poses = poses[best]
    known = np.flatnonzero(np.isfinite(poses[:, 0, 0]))
    nearest = known[np.searchsorted(known, np.arange(len(poses))).clip(max=len(known) - 1)]
    return float(LAGS[best]), poses[nearest] @ invert(found[nearest]) @ found


def _costs(steps: Float3, seen: Float3, scene_distance: float) -> Float1:
    """As by a heavy-tailed noise of unknown size, after a steady creep is taken out."""
    errors = invert(steps) @ seen
    turns = Rotation.from_matrix(errors[:, :3, :3]).as_rotvec()
    both = np.array([turns - np.median(turns, axis=0), errors[:, :3, 3] / scene_distance])
    return np.asarray(np.log((both**2).sum(axis=2) + _EXACT**2).sum(axis=0))
