"""What a fix's inliers say about the lens, once the pose is free to follow it."""

import math
from dataclasses import dataclass, field

import numpy as np

from p1ac_ros.geometry.lens import rolling
from p1ac_ros.geometry.linalg import apply, chained, cross, load, load_pose, minus, transposed
from p1ac_ros.geometry.poses import offset_by
from p1ac_ros.geometry.projection import project
from p1ac_ros.localization.calibration.lens import NUDGE, OFFSETS, Lens
from p1ac_ros.localization.estimation import pixel_weights
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.preprocessing import reduction_of
from p1ac_ros.localization.verification.covariance import correlation_factor
from p1ac_ros.maps.uncertainty import OBSERVATION_SIGMA_PX
from p1ac_ros.support.arrays import Float1, Float2
from p1ac_ros.support.jit import kernel

_CAUCHY_MEANS = 2.0  # the scale of the loss, in mean residuals
_MIN_EXCESS = 1e-3  # a frame that is one of the map's views has next to no residuals
# Within this many standard deviations of the main plane, and this share of its distance, a point's
# relief is taken for noise. More is safer before a wall, and sees less of a shallow scene.
_PLANE_SIGMAS, _MAX_RELIEF, _PLANE_STEPS = 4.0, 0.04, 5
# With this share of the points on it, the rest are its worst points, unless their depths are sure
# enough to say otherwise. Less is safer before a close wall, and overlooks a little furniture.
_ONE_WALL = 0.8
_DAMPING = 1e-9  # of the diagonal


@dataclass(frozen=True, eq=False)
class Evidence:
    """A Gaussian likelihood of the offsets x, as exp(vector . x - x . information x / 2)."""

    information: Float2 = field(default_factory=lambda: np.zeros((OFFSETS, OFFSETS)))
    vector: Float1 = field(default_factory=lambda: np.zeros(OFFSETS))

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(self.information + other.information, self.vector + other.vector)

    def __rmul__(self, weight: float) -> "Evidence":
        return Evidence(weight * self.information, weight * self.vector)

    def faded(self, share: float, renewal: "Evidence") -> "Evidence":
        """Less by `share` where `renewal` knows as much, and not at all where it knows nothing."""
        both = self.information + renewal.information + np.eye(OFFSETS)
        kept = np.eye(OFFSETS) - 2 * share * renewal.information @ np.linalg.inv(both)
        information = kept @ self.information
        return Evidence((information + information.T) / 2, kept @ self.vector)

    def surprise(self, mean: Float1, covariance: Float2) -> float:
        """The squared Mahalanobis distance from what other frames have shown."""
        information = self.information
        gradient = self.vector - information @ mean
        spread = information + information @ covariance @ information + np.eye(OFFSETS)
        return float(gradient @ np.linalg.solve(spread, gradient))


@dataclass(frozen=True, eq=False)
class Linearization:
    """A fix's residuals around one lens and pose."""

    lens: Lens
    pose: Float2  # the best one for that lens
    sensitivity: Float2  # (6, 7): that pose's offset, by the lens's
    evidence: Evidence

    @classmethod
    def of(cls, index: MapIndex, fix: Fix, lens: Lens, pose: Float2) -> "Linearization":
        """The fix is of one camera alone, and `pose` is the rig's."""
        seen, (image,) = fix.inliers, fix.frame.images
        scale, nudged = reduction_of(lens.given, image.camera), lens.nudged
        if image.readout_turn is not None:
            nudged = rolling(nudged, image.readout_turn, lens.given.height)
        weight = pixel_weights(index, seen, pose, fix.frame.layout) / scale**2
        positions = index.positions(seen.observation)
        roughness = max(fix.disagreement * index.focal_px / OBSERVATION_SIGMA_PX, 1.0)
        errors = roughness * index.observation_depth_error[seen.observation]
        flat = _flattened(positions, errors, pose @ image.rig_from_camera)
        system = _normal_equations(
            nudged, pose, image.rig_from_camera, flat, scale * seen.pixel, weight
        )
        # The Schur complement eliminates the pose. Last come the residuals.
        following = -np.linalg.solve(system[:6, :6], system[:6, 6:])
        reduced = system[6:, 6:] + system[6:, :6] @ following
        information, gradient = reduced[:-1, :-1], reduced[:-1, -1]
        # A wrong lens must not excuse itself by the residuals that it causes.
        left = reduced[-1, -1] - gradient @ np.linalg.solve(information, gradient)
        excess = max(left / max(2 * len(seen) - 6 - OFFSETS, 1), _MIN_EXCESS)
        variance = excess * correlation_factor(fix, excess)
        evidence = (1 / variance) * Evidence(information, information @ lens.offsets - gradient)
        return cls(lens, offset_by(pose, following[:, -1]), following[:, :-1], evidence)

    def pose_under(self, offsets: Float1) -> Float2:
        return offset_by(self.pose, self.sensitivity @ (offsets - self.lens.offsets))


def _flattened(positions: Float2, depth_errors: Float2, map_from_camera: Float2) -> Float2:
    """Points that may lie on the main plane, moved onto it along the camera's rays.

    A plane says nothing about the focal length, but its points' errors in depth seem to. They fit
    best from where the map's views stood, so any lens that moves the camera there would win.
    """
    centre = map_from_camera[:3, 3]
    arms = positions - centre
    relative = np.linalg.norm(depth_errors, axis=1) / np.linalg.norm(arms, axis=1)
    tolerance, weights = np.minimum(_PLANE_SIGMAS * relative, _MAX_RELIEF), np.ones(len(arms))
    for _ in range(_PLANE_STEPS):  # the plane is n . arm = 1
        weighted = arms.T * weights
        heights = arms @ np.linalg.solve(weighted @ arms + _DAMPING * np.eye(3), weighted.sum(1))
        weights = 1 / (1 + ((heights - 1) / tolerance) ** 2)
    is_flat = weights > 0.5
    if is_flat.mean() > _ONE_WALL:
        is_flat |= np.abs(heights - 1) < 2 * _PLANE_SIGMAS * relative
    return np.asarray(centre + arms / np.where(is_flat, heights, 1.0)[:, None])


@kernel
def _normal_equations(
    nudged: Float2,
    map_from_rig: Float2,
    rig_from_camera: Float2,
    position: Float2,
    pixel: Float2,
    weight: Float1,
) -> Float2:
    """[J r]^T W [J r] under a Cauchy loss. J is by the pose's offset and then by the lens's."""
    rotation, origin = chained(load_pose(map_from_rig), load_pose(rig_from_camera))
    centre = load_pose(map_from_rig)[1]
    size, count = 6 + OFFSETS + 1, len(position)
    rows, errors, total = np.zeros((count, 2, size)), np.zeros(count), 0.0
    for i in range(count):
        arm = minus(load(position, i), centre)
        ray = apply(transposed(rotation), minus(load(position, i), origin))
        (u, v), by_ray = project(nudged[0], ray)
        for axis in range(2):
            by_point = apply(rotation, by_ray[axis])
            by_turn = cross(by_point, arm)
            for k in range(3):
                rows[i, axis, k], rows[i, axis, 3 + k] = -by_point[k], by_turn[k]
        for k in range(OFFSETS):
            (other_u, other_v), _ = project(nudged[1 + k], ray)
            rows[i, 0, 6 + k], rows[i, 1, 6 + k] = (other_u - u) / NUDGE, (other_v - v) / NUDGE
        rows[i, 0, -1], rows[i, 1, -1] = u - pixel[i, 0], v - pixel[i, 1]
        error = math.sqrt(weight[i] * (rows[i, 0, -1] ** 2 + rows[i, 1, -1] ** 2))
        errors[i] = error if error < math.inf else -1.0
        total += max(errors[i], 0.0)
    scale, system = _CAUCHY_MEANS * total / count + _DAMPING, np.zeros((size, size))
    for i in range(count):
        if errors[i] >= 0:
            w = weight[i] / (1 + (errors[i] / scale) ** 2)
            for j in range(size):
                of_u, of_v = w * rows[i, 0, j], w * rows[i, 1, j]
                for k in range(size):
                    system[j, k] += of_u * rows[i, 0, k] + of_v * rows[i, 1, k]
    for j in range(size):
        system[j, j] += _DAMPING * (system[j, j] + 1)
    return system
