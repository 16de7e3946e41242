"""The state of an error-state Kalman filter, and the algebra that moves and corrects it.

A pose's error is a shift and a turn on the map's axes. Each odometer has an anchor: the pose that
its readings alone have led to, which drifts. A reading moves the anchor, and ties the pose to it.
The map's local error and the odometers' biases are in standard deviations, so that their sizes may
change from frame to frame. With the map's error in the state, many fixes of one view know no more
than one does.
"""

import enum
import math

import numpy as np

from p1ac_ros.geometry.linalg import (
    Vec3,
    apply,
    chained,
    combine,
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
from p1ac_ros.support.jit import inline, kernel


class Odometer(enum.IntEnum):
    """A sensor of motion. Its value is the row of its anchor among the poses."""

    WHEELS = 1
    GYROSCOPE = 2
    VISION = 3


# The first rows of the twist's shift and turn, of the map's error, and of the biases.
_V, _W, _MAP, _BIASES = (6 * (1 + len(Odometer)) + row for row in (0, 3, 6, 12))
POSE, TWIST, MAP_ERROR = slice(0, 6), slice(_V, _MAP), slice(_MAP, _BIASES)
ANCHOR = {each: slice(6 * each, 6 * each + 6) for each in Odometer}
#: Of the shift's scale, of the turn's, three of the axes' direction, and three of a creeping turn.
BIASES = {each: slice(_BIASES + 8 * (each - 1), _BIASES + 8 * each) for each in Odometer}
SIZE = _BIASES + 8 * len(Odometer)

_UNKNOWN_TWIST = np.repeat([3.0, 1.5], 3) ** 2  # m/s and rad/s, as variances


class Belief:
    """Until it `is_located`, the pose is arbitrary, and only the velocity means something.

    Copies share the covariance, so each change makes a new one.
    """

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
        own = self.covariance[POSE, POSE]
        return (own + own.T) / 2

    def copy(self) -> "Belief":
        other = object.__new__(Belief)  # several times as fast as the module copy
        vars(other).update(vars(self), poses=self.poses.copy(), mean=self.mean.copy())
        return other

    def move(self, seconds: float, variance: Float1) -> None:
        """The twist changes by an unknown amount of this variance, and then holds."""
        self.poses, self.covariance = _moved(
            self.poses, self.mean, self.covariance, seconds, variance
        )
        self.clock += seconds

    def fade(self, rows: slice, kept: float, variance: float = 1.0) -> None:
        """A step of a Gauss-Markov process, which tends to zero and to this variance."""
        self.mean[rows] *= kept
        self.covariance = _faded(self.covariance, rows.start, rows.stop, kept, variance)

    def anchor(self, odometer: Odometer, noise: Float2) -> None:
        """At the pose, but for the `noise` of one reading."""
        self.poses[odometer] = self.poses[0]
        self.covariance = _anchored(self.covariance, ANCHOR[odometer].start, noise)

    def carry(self, odometer: Odometer, motion: Float1, sigmas: Float1, drift: Float2) -> Float2:
        """Move an anchor by a step less its biases, whose four kinds have the `sigmas`."""
        rows = ANCHOR[odometer].start, BIASES[odometer].start
        self.poses[odometer], self.covariance = _carried(
            self.poses[odometer], self.mean, self.covariance, *rows, motion, sigmas, drift
        )
        return self.poses[odometer]  # type: ignore[no-any-return]

    def start(self, pose: Float2, by_map_error: Float2, noise: Float2) -> None:
        """At a measured pose, with nothing kept but the biases."""
        end, covariance = MAP_ERROR.stop, self.covariance.copy()
        self.mean[:end] = covariance[:end] = covariance[:, :end] = 0.0
        covariance[TWIST, TWIST], covariance[MAP_ERROR, MAP_ERROR] = (
            np.diag(_UNKNOWN_TWIST),
            np.eye(6),
        )
        covariance[POSE, POSE] = by_map_error @ by_map_error.T + noise
        covariance[POSE, MAP_ERROR], covariance[MAP_ERROR, POSE] = -by_map_error, -by_map_error.T
        self.poses[0], self.covariance, self.is_located = pose, covariance, True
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
    shift = scaled(seconds, (mean[_V], mean[_V + 1], mean[_V + 2]))
    turn = scaled(seconds, (mean[_W], mean[_W + 1], mean[_W + 2]))
    store_pose(poses[0], *chained(start, (rotation_of(turn), shift)))
    lever = apply(start[0], shift)
    for k in range(6):
        p[_V + k, _V + k] += variance[k]
    for _ in range(2):  # the columns, and then those of the transpose
        for k in range(SIZE):
            shift = apply(start[0], scaled(seconds, (p[k, _V], p[k, _V + 1], p[k, _V + 2])))
            turn = apply(start[0], scaled(seconds, (p[k, _W], p[k, _W + 1], p[k, _W + 2])))
            _add_motion(p[k], 0, shift, turn, lever)
        _transpose(p, 0)
    return poses, p


@kernel
def _carried(
    anchor: Float2,
    mean: Float1,
    covariance: Float2,
    own: int,
    biases: int,
    motion: Float1,
    sigmas: Float1,
    drift: Float2,
) -> tuple[Float2, Float2]:
    """The step is (1 + s) t + t x m and (1 + g) w + w x m + h, with the biases s, g, m and h.

    Also F P F^T + Q, where F adds their errors to the anchor's, and a turn's lever too.
    """
    start, p, pose = load_pose(anchor), covariance.copy(), np.eye(4)
    t, w = (motion[0], motion[1], motion[2]), (motion[3], motion[4], motion[5])
    shift, turn = _by_biases(t, w, sigmas, mean[biases : biases + 8])
    store_pose(pose, *chained(start, (rotation_of(plus(w, turn)), plus(t, shift))))
    lever = apply(start[0], plus(t, shift))
    for _ in range(2):
        for k in range(SIZE):
            shift, turn = _by_biases(t, w, sigmas, p[k, biases : biases + 8])
            _add_motion(p[k], own, apply(start[0], shift), apply(start[0], turn), lever)
        _transpose(p, own)
    for a in range(6):
        for b in range(6):
            p[own + a, own + b] += drift[a, b]
    return pose, p


@inline
def _by_biases(t: Vec3, w: Vec3, sigmas: Float1, x: Float1) -> tuple[Vec3, Vec3]:
    m = scaled(sigmas[2], (x[2], x[3], x[4]))
    turn = plus(combine(sigmas[1] * x[1], w, sigmas[3], (x[5], x[6], x[7])), cross(w, m))
    return combine(sigmas[0] * x[0], t, 1.0, cross(t, m)), turn


@inline
def _add_motion(row: Float1, first: int, shift: Vec3, turn: Vec3, lever: Vec3) -> None:
    """To the six entries of a pose, whose old turn also swings the `lever`."""
    shift = plus(shift, cross((row[first + 3], row[first + 4], row[first + 5]), lever))
    for axis in range(3):
        row[first + axis] += shift[axis]
        row[first + 3 + axis] += turn[axis]


@inline
def _transpose(p: Float2, first: int) -> None:
    """A matrix that is symmetric but for six rows and columns."""
    for a in range(first, first + 6):
        for k in range(SIZE):
            if not a <= k < first + 6:
                p[a, k], p[k, a] = p[k, a], p[a, k]


@kernel
def _anchored(covariance: Float2, first: int, noise: Float2) -> Float2:
    p = covariance.copy()
    for a in range(6):
        for k in range(SIZE):
            p[first + a, k] = p[k, first + a] = covariance[a, k]
    for a in range(6):
        for b in range(6):
            p[first + a, first + b] = covariance[a, b] + noise[a, b]
    return p


@kernel
def _faded(covariance: Float2, start: int, stop: int, kept: float, variance: float) -> Float2:
    p = covariance.copy()
    for j in range(start, stop):
        for k in range(SIZE):
            p[j, k] *= kept
            p[k, j] *= kept
        p[j, j] += variance * (1 - kept**2)
    return p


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
