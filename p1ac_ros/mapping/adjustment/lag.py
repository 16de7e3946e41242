"""The lag of the images' stamps behind the poses', by the steps that the images have measured."""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.poses import invert
from p1ac_ros.mapping.adjustment.priors import progress_of, steps_of
from p1ac_ros.support.arrays import Float1, Float2, Float3, Mask1

LAGS = np.arange(-110, 111) * 0.005  # seconds
_EXACT = math.radians(0.03)  # no step is measured better
# A lag must gain so many standard errors. One step's gain is limited: it may be a jump.
_SIGNIFICANT, _MAX_GAIN, _MIN_SPREAD = 4.0, 5.0, 0.3
_NOISE = 4.0  # median errors, under which a step has little say: most show no lag
_JUMP = 2.0  # times the longest step that the images have seen
_MIN_STEPS, _SPAN = 5, 4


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
    # A lag moves steps in time, and makes none longer. It would gain by moving a jump out of sight.
    longest = progress_of(steps_of(found)[is_seen], scene_distance).max()
    sizes = np.max([progress_of(invert(p[rows]) @ p[rows + 1], scene_distance) for p in poses], 0)
    if len(rows := rows[sizes < _JUMP * longest]) < _MIN_STEPS:
        return 0.0, given
    # Up to a few steps at once, since interpolating takes half the noise out of a single one.
    run = np.cumsum(np.diff(rows, prepend=-1) > 1)
    last = np.searchsorted(run, run, side="right") - 1
    ends = rows[np.minimum(np.arange(len(rows)) + _SPAN - 1, last)] + 1
    seen = invert(found[rows]) @ found[ends]
    errors = np.array([_errors(invert(p[rows]) @ p[ends], seen, scene_distance) for p in poses])
    noise = np.maximum(_NOISE * np.median(errors, axis=2).min(axis=0), _EXACT)
    costs = np.log(errors**2 + noise[:, None] ** 2).sum(axis=1)  # as by heavy tails
    best = int(costs.sum(axis=1).argmin())
    # Interpolating smooths the odometry's noise, which a lag of either sign gains from alike.
    if not all(_is_significant(costs[other] - costs[best]) for other in (plain, -1 - best)):
        return 0.0, given
    poses = poses[best]
    known = np.flatnonzero(np.isfinite(poses[:, 0, 0]))
    nearest = known[np.searchsorted(known, np.arange(len(poses))).clip(max=len(known) - 1)]
    return float(LAGS[best]), poses[nearest] @ invert(found[nearest]) @ found


def _is_significant(gains: Float1) -> bool:
    gains = np.clip(gains, -_MAX_GAIN, _MAX_GAIN)
    spread = max(1.5 * np.median(np.abs(gains - np.median(gains))), _MIN_SPREAD)
    return bool(gains.sum() > _SIGNIFICANT * spread * math.sqrt(len(gains)))


def _errors(steps: Float3, seen: Float3, scene_distance: float) -> Float2:
    """The turns' and the shifts', as angles, after a steady creep is taken out."""
    errors = invert(steps) @ seen
    turns = Rotation.from_matrix(errors[:, :3, :3]).as_rotvec()
    both = np.array([turns - np.median(turns, axis=0), errors[:, :3, 3] / scene_distance])
    return np.asarray(np.linalg.norm(both, axis=2))
