"""The state of an error-state Kalman filter, and the algebra that moves and corrects it.

A pose's error is a shift and a turn on the map's axes. Each odometer has an anchor: the pose that
its readings alone have led to, which drifts. A reading moves the anchor, and ties the pose to it.
The map's local error and the odometers' biases are in standard deviations, so that their sizes may
change from frame to frame. With the map's error in the state, many fixes of one view know no more
than one does.
"""

import copy
import enum
import math

import numpy as np

from p1ac_ros.geometry.linalg import (
    apply,
    chained,
    compose,
    cross,
    load_pose,
    plus,
    rotation_of,
    scaled,
    store_pose,
)
from p1ac_ros.localization.frames import Attitude
from p1ac_ros.localization.result import Source
from p1ac_ros.support.arrays import Float1, Float2, Float3
from p1ac_ros.support.jit import kernel


class Odometer(enum.IntEnum):
    """A sensor of motion. Its value is the row of its anchor among the poses."""

    WHEELS = 1
    GYROSCOPE = 2
    VISION = 3


POSE, TWIST, MAP_ERROR = slice(0, 6), slice(24, 30), slice(30, 36)
ANCHOR = {each: slice(6 * each, 6 * each + 6) for each in Odometer}
#: Of the shift's scale, of the turn's, three of the axes' direction, and three of a creeping turn.
BIASES = {each: slice(28 + 8 * each, 36 + 8 * each) for each in Odometer}
SIZE = 60

_UNKNOWN_TWIST = np.repeat([3.0, 1.5], 3) ** 2  # m/s and rad/s, as variances


class Belief:
    """Until it `is_located`, the pose is arbitrary, and only the velocity means something."""

    def __init__(self) -> None:
        self.poses = np.tile(np.eye(4), (1 + len(Odometer), 1, 1))
        self.mean = np.zeros(SIZE)  # the poses' rows are unused; the twist is on the rig's axes
        self.covariance = np.eye(SIZE)
        self.covariance[TWIST, TWIST] = np.diag(_UNKNOWN_TWIST)
        self.is_located, self.source, self.clock = False, Source.PREDICTION, 0.0
        #: The wheels' last reading, the one before it, and the clock at each.
        self.odometry: tuple[tuple[Float2, float], ...] = ()
        self.attitude: tuple[Attitude, float] | None = None
        self.resets = 0  # of the odometry
        #: Where the map was last seen from, and how far away it was.
        self.viewpoint, self.scene_distance = np.eye(4), 1.0
        self.visual_scale_error = 0.0

    @property
    def pose(self) -> Float2:
        return self.poses[0]  # type: ignore[no-any-return]

    @property
    def pose_covariance(self) -> Float2:
        return (self.covariance[POSE, POSE] + self.covariance[POSE, POSE].T) / 2

    def copy(self) -> "Belief":
        other = copy.copy(self)
        other.poses, other.mean = self.poses.copy(), self.mean.copy()
        other.covariance = self.covariance.copy()
        return other

    def move(self, seconds: float, variance: Float1) -> None:
        """The twist changes by an unknown amount of this variance, and then holds."""
        self.poses, self.covariance = _moved(
            self.poses, self.mean, self.covariance, seconds, variance
        )
        self.clock += seconds

    def fade(self, rows: slice, kept: float) -> None:
        """A step of a Gauss-Markov process of unit variance."""
        self.mean[rows] *= kept
        self.covariance[rows] *= kept
        self.covariance[:, rows] *= kept
        self.covariance.ravel()[:: SIZE + 1][rows] += 1 - kept**2

    def anchor(self, odometer: Odometer, noise: Float2) -> None:
        """At the pose, but for the `noise` of one reading."""
        rows = ANCHOR[odometer]
        self.poses[odometer], self.covariance[rows] = self.poses[0], self.covariance[POSE]
        self.covariance[:, rows] = self.covariance[:, POSE]
        self.covariance[rows, rows] += noise

    def carry(self, odometer: Odometer, pose: Float2, jacobian: Float2, noise: Float2) -> None:
        """Move an anchor to a `pose` whose error is `jacobian` times the state's, and noise."""
        rows, moved = ANCHOR[odometer], jacobian @ self.covariance
        self.poses[odometer], self.covariance[rows], self.covariance[:, rows] = pose, moved, moved.T
        own = moved @ jacobian.T + noise
        self.covariance[rows, rows] = (own + own.T) / 2

    def start(self, pose: Float2, by_map_error: Float2, noise: Float2) -> None:
        """At a measured pose, with nothing kept but the biases."""
        end, covariance = MAP_ERROR.stop, self.covariance
        self.mean[:end] = covariance[:end] = covariance[:, :end] = 0.0
        covariance[TWIST, TWIST], covariance[MAP_ERROR, MAP_ERROR] = (
            np.diag(_UNKNOWN_TWIST),
            np.eye(6),
        )
        covariance[POSE, POSE] = by_map_error @ by_map_error.T + noise
        covariance[POSE, MAP_ERROR], covariance[MAP_ERROR, POSE] = -by_map_error, -by_map_error.T
        self.poses[0], self.is_located = pose, True
        self.odometry = tuple(each for each in self.odometry if each[1] == self.clock)
        self.attitude = self.attitude if self.attitude and self.attitude[1] == self.clock else None

    def update(self, jacobian: Float2, innovation: Float1, noise: Float2) -> None:
        whitened = _whitened(self.covariance, jacobian, innovation, noise)
        self.poses, self.mean, self.covariance = _corrected(
            self.poses, self.mean, self.covariance, whitened
        )

    def surprise(self, jacobian: Float2, innovation: Float1, noise: Float2) -> float:
        """The squared Mahalanobis distance of an innovation."""
        whitened = _whitened(self.covariance, jacobian, innovation, noise)[:, SIZE]
        return float(whitened @ whitened)


@kernel
def _moved(
    poses: Float3, mean: Float1, covariance: Float2, seconds: float, variance: Float1
) -> tuple[Float3, Float2]:
    """F (P + Q) F^T, where F adds the twist's error to the pose's, and a turn's lever too."""
    poses, p, start = poses.copy(), covariance.copy(), load_pose(poses[0])
    shift = scaled(seconds, (mean[24], mean[25], mean[26]))
    turn = scaled(seconds, (mean[27], mean[28], mean[29]))
    store_pose(poses[0], *chained(start, (rotation_of(turn), shift)))
    lever = apply(start[0], shift)
    for k in range(6):
        p[24 + k, 24 + k] += variance[k]
    for _ in range(2):  # the rows, and then those of the transpose
        for k in range(SIZE):
            by_speed = apply(start[0], scaled(seconds, (p[24, k], p[25, k], p[26, k])))
            by_rate = apply(start[0], scaled(seconds, (p[27, k], p[28, k], p[29, k])))
            by_shift = plus(by_speed, cross((p[3, k], p[4, k], p[5, k]), lever))
            for axis in range(3):
                p[axis, k] += by_shift[axis]
                p[3 + axis, k] += by_rate[axis]
        for a in range(6):
            for k in range(a):
                p[a, k], p[k, a] = p[k, a], p[a, k]
            for k in range(6, SIZE):
                p[a, k], p[k, a] = p[k, a], p[a, k]
    return poses, p


@kernel
def _whitened(covariance: Float2, jacobian: Float2, innovation: Float1, noise: Float2) -> Float2:
    """L^-1 [H P, y], where L L^T = H P H^T + R, by elimination of one row after the other."""
    count = len(innovation)
    rows = np.zeros((count, SIZE + 1 + count))
    for a in range(count):
        for j in range(SIZE):
            if jacobian[a, j]:
                for k in range(SIZE):
                    rows[a, k] += jacobian[a, j] * covariance[j, k]
        rows[a, SIZE] = innovation[a]
        for b in range(count):
            total = noise[a, b]
            for k in range(SIZE):
                total += rows[a, k] * jacobian[b, k]
            rows[a, SIZE + 1 + b] = total
    for a in range(count):
        scale = 1 / math.sqrt(rows[a, SIZE + 1 + a])
        for k in range(rows.shape[1]):
            rows[a, k] *= scale
        for b in range(a + 1, count):
            share = rows[a, SIZE + 1 + b]
            for k in range(rows.shape[1]):
                rows[b, k] -= share * rows[a, k]
    return rows


@kernel
def _corrected(
    poses: Float3, mean: Float1, covariance: Float2, whitened: Float2
) -> tuple[Float3, Float1, Float2]:
    """With W = L^-1 H P and w = L^-1 y: the state gains W^T w, and P loses W^T W."""
    poses, x, p = poses.copy(), mean.copy(), covariance.copy()
    for a in range(len(whitened)):
        for j in range(SIZE):
            x[j] += whitened[a, j] * whitened[a, SIZE]
            for k in range(SIZE):
                p[j, k] -= whitened[a, j] * whitened[a, k]
    for i in range(len(poses)):
        (rotation, centre), j = load_pose(poses[i]), 6 * i
        turned = compose(rotation_of((x[j + 3], x[j + 4], x[j + 5])), rotation)
        store_pose(poses[i], turned, plus(centre, (x[j], x[j + 1], x[j + 2])))
        x[j : j + 6] = 0.0
    return poses, x, p
