"""Hand-eye calibration: what makes the odometry's motions agree with those between fixes.

The camera's motion is A = X^-1 B X, where B is the odometry's between the same two instants, and X
is the camera's true place in the frame that the odometry gives it. A's shift is also scaled, B's
instants are earlier by a lag, and its turn has a gain, as a wrong wheel base gives it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from p1ac_ros.geometry.linalg import (
    Pose,
    arc_of,
    chained,
    count_below,
    inverse_pose,
    load_pose,
    motion_of,
    rotation_of,
    scaled,
    store_pose,
)
from p1ac_ros.geometry.poses import motion_between, perturbed, rigid
from p1ac_ros.support.arrays import Float1, Float2, Float3, Float4
from p1ac_ros.support.jit import inline, kernel

#: The seconds before a fix's stamp at which the odometry is sampled.
LAGS = np.linspace(-0.5, 0.5, 41)
#: An optical frame in one that has x forward and z up.
BODY_FROM_OPTICAL = rigid([[0, 0, 1], [-1, 0, 0], [0, -1, 0]], 0)
#: Places among the parameters. The first three are X's shift.
TURN, LOG_SCALE, LAG, _GAIN = slice(3, 6), 6, 7, 8

_PRIOR_SIGMAS = np.array([0.3, 0.3, 0.3, 0.15, 0.15, 0.15, 1.0, 0.3, 0.1])
_CAUCHY = 12.0  # a motion's chi-squared at half weight: less ignores a slip, and converges slowly
_MEDIAN_CHI_SQUARED = 5.35  # of six residuals
_STEPS, _NUDGE = 6, 1e-5
# Other starts than the given mounting are tried under this share, or beyond this angle, and must
# lower the cost by this much.
_WELL_EXPLAINED, _FAR_TURN, _CLEARLY_BETTER = 0.9, 0.02, 15.0
# Odometry errs the same way for a while, so its motions are worth this many measurements at most.
_INDEPENDENT_MOTIONS = 12


class Motions(NamedTuple):
    """N motions of the camera from one fix to another."""

    seen: Float2  # (N, 6) by `motion_between`
    sigmas: Float2  # (N, 2) of the shift and the turn
    odometry: Float4  # (2 N, len(LAGS), 4, 4) at each motion's start and end


@dataclass(frozen=True, eq=False)
class HandEye:
    start: Float2  # X is this, perturbed by the first six parameters
    parameters: Float1
    covariance: Float2
    cost: float
    explained_share: float  # of the motions

    @property
    def frame_from_camera(self) -> Float2:
        return perturbed(self.start, self.parameters[:6])


def fit_hand_eye(motions: Motions) -> HandEye:
    """From the given mounting, from that of a frame that is not optical, and from any other."""
    best = _fitted(motions, np.eye(4))
    if best.explained_share < _WELL_EXPLAINED or np.abs(best.parameters[TURN]).max() > _FAR_TURN:
        for start in (BODY_FROM_OPTICAL, _closed_form(motions)):
            other = _fitted(motions, start)
            best = other if other.cost < best.cost - _CLEARLY_BETTER else best
    return best


def fits_as_well(earlier: HandEye, best: HandEye, motions: Motions) -> bool:
    """Whether these motions leave an earlier fit standing, as a straight drive leaves any roll."""
    tried = [_residuals(*motions, each.start, each.parameters[None]) for each in (earlier, best)]
    own, least = _losses(np.concatenate(tried))
    return bool(own < least + _CLEARLY_BETTER * max(len(motions.seen) / _INDEPENDENT_MOTIONS, 1))


@kernel
def sampled_odometry(stamps: Float1, poses: Float3, stamp: float) -> Float3:
    """At each of the `LAGS` before `stamp`. At least two `stamps` ascend."""
    samples = np.zeros((len(LAGS), 4, 4))
    for k in range(len(LAGS)):
        wanted = min(max(stamp - LAGS[k], stamps[0]), stamps[-1])
        i = min(max(count_below(stamps, wanted), 1), len(stamps) - 1)
        share = (wanted - stamps[i - 1]) / (stamps[i] - stamps[i - 1])
        store_pose(samples[k], *_between(load_pose(poses[i - 1]), load_pose(poses[i]), share))
        samples[k, 3, 3] = 1.0
    return samples


def _fitted(motions: Motions, start: Float2) -> HandEye:
    def residuals(tried: Float2) -> Float3:
        return _residuals(*motions, start, tried)

    # The scale and the lag may be far from their priors' means, and have other minima on the way.
    tried = np.zeros((len(LAGS[::2]), len(_PRIOR_SIGMAS)))
    tried[:, LAG], tried[:, LOG_SCALE] = LAGS[::2], _rough_log_scale(motions)
    parameters = tried[_costs(residuals(tried), tried).argmin()]
    nudges = _NUDGE * np.eye(len(parameters) + 1, len(parameters), -1)
    for _ in range(_STEPS):
        around = residuals(parameters + nudges)
        squares = (around[0] ** 2).sum(axis=1)
        roots = (1 + squares / _CAUCHY)[:, None] ** -0.5
        jacobian = (roots * (around[1:] - around[0]) / _NUDGE).reshape(len(parameters), -1)
        information, prior = jacobian @ jacobian.T, np.diag(_PRIOR_SIGMAS**-2)
        gradient = jacobian @ (roots * around[0]).ravel() + prior @ parameters
        step = np.linalg.solve(information + prior, gradient)
        parameters = parameters - step
        if step @ gradient < 1:
            break
    last = residuals(parameters[None])
    squares = (last[0] ** 2).sum(axis=1)
    inflation = max(np.median(squares) / _MEDIAN_CHI_SQUARED, 1) * max(
        len(squares) / _INDEPENDENT_MOTIONS, 1
    )
    covariance, cost = (
        np.linalg.inv(information / inflation + prior),
        _costs(last, parameters[None]),
    )
    return HandEye(start, parameters, covariance, cost[0], float(np.mean(squares < 2 * _CAUCHY)))


def _losses(residuals: Float3) -> Float1:
    return np.asarray(_CAUCHY * np.log1p((residuals**2).sum(axis=2) / _CAUCHY).sum(axis=1))


def _costs(residuals: Float3, tried: Float2) -> Float1:
    return np.asarray(_losses(residuals) + ((tried / _PRIOR_SIGMAS) ** 2).sum(axis=1))


def _unlagged(motions: Motions) -> Float2:
    poses = motions.odometry[:, len(LAGS) // 2]
    return np.array([motion_between(*pair) for pair in zip(poses[::2], poses[1::2], strict=True)])


def _rough_log_scale(motions: Motions) -> float:
    poses = motions.odometry[:, len(LAGS) // 2]
    seen = np.linalg.norm(motions.seen[:, :3], axis=1) + motions.sigmas[:, 0]
    driven = np.linalg.norm(poses[1::2, :3, 3] - poses[::2, :3, 3], axis=1) + motions.sigmas[:, 0]
    return float(np.median(np.log(seen / driven)))


def _closed_form(motions: Motions) -> Float2:
    """The rotation that best takes the camera's shifts and turns to the odometry's (Kabsch)."""
    sigmas = motions.sigmas.reshape(-1, 1)
    driven, seen = (each.reshape(-1, 3) / sigmas for each in (_unlagged(motions), motions.seen))
    left, _, right = np.linalg.svd(driven.T @ seen)
    return rigid(left * (1, 1, np.linalg.det(left @ right)) @ right, 0)


@kernel
def _residuals(
    seen: Float2, sigmas: Float2, odometry: Float4, start: Float2, tried: Float2
) -> Float3:
    """(K, N, 6) in standard deviations, for K rows of parameters."""
    residuals = np.empty((len(tried), len(seen), 6))
    for k, x in enumerate(tried):
        mounting = chained(load_pose(start), (rotation_of((x[3], x[4], x[5])), (x[0], x[1], x[2])))
        place = (x[LAG] - LAGS[0]) / (LAGS[1] - LAGS[0])
        node = int(min(max(place, 0), len(LAGS) - 2)) if abs(place) < math.inf else 0
        for i in range(len(seen)):
            first, second = odometry[2 * i], odometry[2 * i + 1]
            shift, turn = motion_of(
                _between(load_pose(first[node]), load_pose(first[node + 1]), place - node),
                _between(load_pose(second[node]), load_pose(second[node + 1]), place - node),
            )
            step = rotation_of(scaled(1 + x[_GAIN], turn)), shift
            rotation, shift = chained(inverse_pose(mounting), chained(step, mounting))
            turn = arc_of(rotation)
            for axis in range(3):
                moved = math.exp(x[LOG_SCALE]) * shift[axis]
                residuals[k, i, axis] = (moved - seen[i, axis]) / sigmas[i, 0]
                residuals[k, i, 3 + axis] = (turn[axis] - seen[i, 3 + axis]) / sigmas[i, 1]
    return residuals


@inline
def _between(start: Pose, end: Pose, share: float) -> Pose:
    shift, turn = motion_of(start, end)
    return chained(start, (rotation_of(scaled(share, turn)), scaled(share, shift)))
