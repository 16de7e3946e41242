"""A pose with its uncertainty, and how a step moves both."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from p1ac_ros.geometry.linalg import cross, load_pose, minus
from p1ac_ros.geometry.poses import motion_between, offset_between, offset_by, perturbed, pose_error
from p1ac_ros.localization.verification.covariance import widened
from p1ac_ros.support.arrays import Float1, Float2
from p1ac_ros.support.jit import kernel

CHI_SQUARED_95 = {3: 7.815, 6: 12.592}  # by degrees of freedom

_MISSED = 0.2  # of a motion: more notices a partial slip, and follows the camera's wrong scale
_WEIGHTS = np.linspace(0.1, 0.9, 9)  # of a second belief; neither is ever ignored altogether


@dataclass(frozen=True, eq=False)
class Step:
    """A motion, and the standard deviations of its shift and its turn on each axis."""

    last_from_camera: Float2
    shift_sigma: float
    turn_sigma: float

    def fused(self, other: "Step") -> "Step":
        """With an independent measurement of the same motion, each weighed by its variances.

        Where the other missed most of a shift or a turn, as wheels miss a push, it has no say.
        """
        own, others = np.square([(each.shift_sigma, each.turn_sigma) for each in (self, other)])
        offset = motion_between(self.last_from_camera, other.last_from_camera)
        sizes = [pose_error(np.eye(4), each.last_from_camera) for each in (self, other)]
        has_say = np.array(sizes[1]) > _MISSED * np.array(sizes[0])
        shares = has_say * own / np.maximum(own + others, np.finfo(float).tiny)
        pose = perturbed(self.last_from_camera, shares.repeat(3) * offset)
        return Step(pose, *np.sqrt((1 - shares) * own).tolist())


@dataclass(frozen=True, eq=False)
class Belief:
    """The covariance is L L^T + D D^T: what is left of the last fix's, and the drift since.

    Odometry errs mostly the same way in every step, as a wheel of the wrong size does. So the
    steps' standard deviations add up in D, not their variances.
    """

    pose: Float2
    of_fix: Float2  # L L^T
    drift: Float2 = field(default_factory=lambda: np.zeros((6, 6)))

    @property
    def covariance(self) -> Float2:
        return _covariance(self.of_fix, self.drift)

    def after(self, step: Step) -> "Belief":
        pose = self.pose @ step.last_from_camera
        sigmas = step.shift_sigma, step.turn_sigma
        return Belief(pose, *_carried(self.pose, pose, self.of_fix, self.drift, *sigmas))

    def averaged(self, other: "Belief") -> "Belief":
        """Covariance intersection, which holds however the two are correlated."""
        own, others = np.linalg.inv([self.covariance, other.covariance])
        mixtures = own + _WEIGHTS[:, None, None] * (others - own)
        best = np.linalg.slogdet(mixtures)[1].argmax()
        covariance = np.linalg.inv(mixtures[best])
        offset = _WEIGHTS[best] * covariance @ others @ self.offset_to(other.pose)
        return Belief(offset_by(self.pose, offset), covariance)

    def offset_to(self, pose: Float2) -> Float1:
        """The shift and the turn to another pose, on the map's axes as the covariance is."""
        return offset_between(self.pose, pose)

    def widened(self, angle: float, scene_distance: float) -> "Belief":
        return Belief(self.pose, widened(self.of_fix, angle, scene_distance), self.drift)

    def covering(self, pose: Float2) -> "Belief":
        """Wide enough to hold another pose too."""
        offset = self.offset_to(pose)
        return replace(self, of_fix=self.of_fix + np.outer(offset, offset) / CHI_SQUARED_95[3])


@kernel
def _covariance(of_fix: Float2, drift: Float2) -> Float2:
    covariance = np.empty((6, 6))
    for a in range(6):
        for b in range(a + 1):
            total = (of_fix[a, b] + of_fix[b, a]) / 2
            for k in range(6):
                total += drift[a, k] * drift[b, k]
            covariance[a, b] = covariance[b, a] = total
    return covariance


@kernel
def _carried(
    start: Float2, end: Float2, of_fix: Float2, drift: Float2, shift_sigma: float, turn_sigma: float
) -> tuple[Float2, Float2]:
    """J (L L^T) J^T and J D + the step's sigmas, where J has the step as a turn's lever."""
    lever = minus(load_pose(start)[1], load_pose(end)[1])
    of_fix, drift = of_fix.copy(), drift.copy()
    for matrix in (of_fix, drift):
        for k in range(6):
            shift = cross(lever, (matrix[3, k], matrix[4, k], matrix[5, k]))
            for axis in range(3):
                matrix[axis, k] += shift[axis]
    for k in range(6):
        shift = cross(lever, (of_fix[k, 3], of_fix[k, 4], of_fix[k, 5]))
        for axis in range(3):
            of_fix[k, axis] += shift[axis]
        drift[k, k] += shift_sigma if k < 3 else turn_sigma
    return of_fix, drift


def radius_95(covariance: Float2) -> float:
    """The longest half-axis of the position's 95% ellipsoid."""
    return math.sqrt(CHI_SQUARED_95[3] * max(np.linalg.eigvalsh(covariance[:3, :3])[-1], 0.0))
