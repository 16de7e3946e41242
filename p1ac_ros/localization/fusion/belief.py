"""A pose with its uncertainty, and how a step moves both."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from p1ac_ros.geometry.poses import motion_between, perturbed, pose_error, skew
from p1ac_ros.support.arrays import Float1, Float2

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
        covariance = self.of_fix + self.drift @ self.drift.T
        return np.asarray((covariance + covariance.T) / 2)

    @property
    def variances(self) -> Float1:
        return np.asarray(self.of_fix.diagonal() + (self.drift**2).sum(axis=1))

    def after(self, step: Step) -> "Belief":
        pose, jacobian = self.pose @ step.last_from_camera, np.eye(6)
        jacobian[:3, 3:] = skew(self.pose[:3, 3] - pose[:3, 3])
        added = np.diag(3 * [step.shift_sigma] + 3 * [step.turn_sigma])
        return Belief(pose, jacobian @ self.of_fix @ jacobian.T, jacobian @ self.drift + added)

    def averaged(self, other: "Belief") -> "Belief":
        """Covariance intersection, which holds however the two are correlated."""
        own, others = np.linalg.inv([self.covariance, other.covariance])
        mixtures = own + _WEIGHTS[:, None, None] * (others - own)
        best = np.linalg.slogdet(mixtures)[1].argmax()
        covariance = np.linalg.inv(mixtures[best])
        offset = _WEIGHTS[best] * covariance @ others @ self.offset_to(other.pose)
        motion = offset.reshape(2, 3) @ self.pose[:3, :3]
        return Belief(perturbed(self.pose, motion.ravel()), covariance)

    def offset_to(self, pose: Float2) -> Float1:
        """The shift and the turn to another pose, on the map's axes as the covariance is."""
        return (motion_between(self.pose, pose).reshape(2, 3) @ self.pose[:3, :3].T).ravel()

    def widened(self, angle: float, scene_distance: float) -> "Belief":
        """By an independent error of this angle, in the rotation and as seen from the points."""
        added = np.diag(3 * [(angle * scene_distance) ** 2] + 3 * [angle**2])
        return replace(self, of_fix=self.of_fix + added)

    def covering(self, pose: Float2) -> "Belief":
        """Wide enough to hold another pose too."""
        offset = self.offset_to(pose)
        return replace(self, of_fix=self.of_fix + np.outer(offset, offset) / CHI_SQUARED_95[3])


def radius_95(covariance: Float2) -> float:
    """The longest half-axis of the position's 95% ellipsoid."""
    return math.sqrt(CHI_SQUARED_95[3] * max(np.linalg.eigvalsh(covariance[:3, :3])[-1], 0.0))
