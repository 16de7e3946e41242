"""What each sensor says of the state. Every one of them measures the pose, by its own errors."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf

from p1ac_ros.geometry.poses import motion_between, offset_between, sizes_of, view_change
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Attitude
from p1ac_ros.localization.fusion.belief import (
    ANCHOR,
    BIASES,
    MAP_ERROR,
    SIZE,
    TWIST,
    Belief,
    Odometer,
)
from p1ac_ros.localization.odometry.visual_odometry import VisualStep
from p1ac_ros.localization.result import Source
from p1ac_ros.localization.settings import OdometrySettings
from p1ac_ros.localization.verification.covariance import fix_covariance, widened
from p1ac_ros.support.arrays import Float1, Float2

#: Two poses disagree beyond this many standard deviations, since real errors have heavy tails.
GATE_SIGMAS = 6.0
#: Seconds by which odometry may be late, and in which a slip of the wheels shows.
LATEST = 0.5
#: The standard deviation of a gyroscope's bias, in rad/s.
GYROSCOPE_BIAS = 0.04

# What no noise model holds, such as an odometry that is a few milliseconds late. It is an angle,
# also as seen from the points. Less lets ordinary robots contradict their fixes.
_SLACK = 0.003
_RESET_SLACK = np.repeat([0.025, 0.04], 3) ** 2  # m and rad: less takes a jolt for a reset
_ACCELERATION = np.repeat([1.0, 1.5], 3) ** 2  # the twist's variance grows by this in a second
# Times that, where the motion is measured or has jolted. A prior of little acceleration would
# otherwise teach an odometer that it reads too long.
_FREE, _FREE_TURN = np.full(6, 1e4), np.repeat([1.0, 1e4], 3)
_JOLT = 100.0  # the most that this adds to a pose's variance: more only costs precision
_COASTING = 1.0  # seconds in which an unmeasured velocity fades: more suits cars, and less hands
_BIAS_METRES, _BIAS_SECONDS = 40.0, 3600.0  # in which wheels' biases change, and a gyroscope's
_NOISE_SPAN = 0.1  # metres or radians, over which an odometer's noise is as large as its bias
_LEVER = 0.3  # metres: a turn moves a camera that is mounted somewhere else than TF says
_GYROSCOPE_ERROR = 0.02  # of its gain and axes
_GYROSCOPE_NOISE = 0.002  # rad in the root of a second
# A robot rocks on its wheels, and their stamps are a little off. In m and rad: it does not add up.
_ROCKING = np.diag(np.repeat([0.001, 0.002], 3) ** 2)
# Of visual odometry's shift, at the least. With wheels it is taken at its worst, since they know
# their scale far better and must not learn another.
_VISUAL_SCALE_ERROR, LOST_SCALE = 0.05, 0.3
_VISUAL_FLOW_ERROR = 0.015  # of the image's motion, in which a shift can pass for a turn
_BESIDE_WHEELS = 4.0  # times that, at worst: less lets a turn before a wall spoil their heading
# The turn, or the shift in scene distances, in which the errors of the map and of visual odometry
# change.
_VIEW_SPAN = 1.0
# Between these evidences, a sighting's errors are taken to grow as its evidence shrinks.
_AMPLE_EVIDENCE, _SCANT_EVIDENCE = 0.7, 0.1

_STILL, _EXACT = np.eye(4), 1e-12 * np.eye(6)
_OF_SHIFT, _OF_TURN = np.diag([1.0] * 3 + [0.0] * 3), np.diag([0.0] * 3 + [1.0] * 3)
_OF_POSE, _ONES = np.eye(6, SIZE), np.ones(6)


_TIES = {each: _OF_POSE - np.eye(6, SIZE, ANCHOR[each].start) for each in Odometer}


class Residual(NamedTuple):
    jacobian: Float2
    innovation: Float1
    noise: Float2

    def fits(self, belief: Belief) -> bool:
        return belief.surprise(*self) < GATE_SIGMAS**2


def elapse(belief: Belief, seconds: float, free: Float1 = _ONES) -> None:
    """A velocity holds, or fades once nothing measures it. `free` multiplies its change."""
    variance = _ACCELERATION * np.minimum(free * seconds, max(seconds, _JOLT / seconds**2))
    if belief.source in (Source.PREDICTION, Source.IMU):
        left = math.exp(-seconds / _COASTING)
        variance = variance + belief.mean[TWIST] ** 2 * (1 - left**2)
        belief.fade(TWIST, left, 0.0)
    belief.move(seconds, variance)
    belief.source = Source.PREDICTION


def could_rest(belief: Belief, seconds: float) -> bool:
    """Whether the camera can stop dead in that time."""
    return bool((belief.mean[TWIST] ** 2 / _twist_variance(belief, seconds)).sum() < GATE_SIGMAS**2)


def wheel_sigmas(shift: float, turn: float, settings: OdometrySettings) -> tuple[float, float]:
    """Of a step's shift and turn, while nothing is learned of the wheels."""
    creep = math.radians(settings.heading_error_deg)
    return settings.distance_error * shift, settings.turn_error * turn + creep * shift


def is_reset(belief: Belief, odom_from_rig: Float2, seconds: float) -> bool:
    """Whether neither the velocity nor the step before explains a reading that many seconds on."""
    (last, then), earlier = belief.odometry[-1], belief.odometry[:-1]
    motion, seconds = motion_between(last, odom_from_rig), belief.clock + seconds - then
    before = (motion_between(pose, last) / (then - at) for pose, at in earlier)
    twists = itertools.chain([belief.mean[TWIST]], before)
    variance = _twist_variance(belief, seconds) * seconds**2 + _RESET_SLACK
    return all(((motion - t * seconds) ** 2 / variance).sum() > GATE_SIGMAS**2 for t in twists)


def read_wheels(
    belief: Belief, odom_from_rig: Float2, settings: OdometrySettings, is_trusted: bool
) -> None:
    belief.odometry = (*belief.odometry[-1:], (odom_from_rig, belief.clock))
    if not is_trusted:
        belief.anchor(Odometer.WHEELS, _ROCKING)
        return
    motion = motion_between(belief.odometry[0][0], odom_from_rig)
    shift, turn = sizes_of(motion)
    distance, creep = settings.distance_error, math.radians(settings.heading_error_deg)
    sigmas = (distance, settings.turn_error, distance, creep * shift)
    of_shift = distance**2 * (shift + _LEVER * turn)
    of_turn = settings.turn_error**2 * turn + creep**2 * shift
    drift = _NOISE_SPAN * (of_shift * _OF_SHIFT + of_turn * _OF_TURN)
    belief.update(*_carried(belief, Odometer.WHEELS, motion, sigmas, drift, _ROCKING))
    belief.fade(BIASES[Odometer.WHEELS], math.exp(-shift / _BIAS_METRES))
    belief.source = Source.ODOMETRY


def read_gyroscope(belief: Belief, attitude: Attitude, turned: Float2 | None) -> None:
    last, belief.attitude = belief.attitude, (attitude, belief.clock)
    if last is not None and turned is not None:
        seconds, motion = belief.clock - last[1], motion_between(_STILL, turned)
        motion[3:] += attitude.bias * seconds  # as the gyroscope gave it
        sigmas = (0.0, _GYROSCOPE_ERROR, _GYROSCOPE_ERROR, -GYROSCOPE_BIAS * seconds)
        variance = _GYROSCOPE_NOISE**2 * seconds + attitude.turn_error**2 * (motion @ motion)
        whole = _carried(belief, Odometer.GYROSCOPE, motion, sigmas, variance * np.eye(6), _EXACT)
        belief.update(whole.jacobian[3:], whole.innovation[3:], whole.noise[3:, 3:].copy())
        belief.fade(BIASES[Odometer.GYROSCOPE], math.exp(-seconds / _BIAS_SECONDS))
        belief.source = Source.IMU
    belief.anchor(Odometer.GYROSCOPE, _EXACT)


def see_motion(belief: Belief, step: VisualStep) -> bool:
    """False if the step contradicts the belief. It may have followed something that moves."""
    motion, distance = motion_between(_STILL, step.last_from_camera), step.scene_distance
    shift, turn = sizes_of(motion)
    parallax = shift / distance
    rows, error = BIASES[Odometer.VISION], visual_scale_error(step, bool(belief.odometry))
    if error > belief.visual_scale_error:  # what was learned of the scale is lost
        belief.fade(slice(rows.start, rows.start + 1), belief.visual_scale_error / error)
        belief.visual_scale_error = error
    flow = _VISUAL_FLOW_ERROR * (_BESIDE_WHEELS if belief.odometry else 1)
    sigmas = (belief.visual_scale_error, flow / 4, flow, flow * parallax / 4)
    drift = widened(_EXACT, flow * math.sqrt(_VIEW_SPAN * (turn + parallax)) / 2, distance)
    noise = widened(_EXACT, step.noise, distance)
    residual = _carried(belief, Odometer.VISION, motion, sigmas, drift, noise)
    if fits := residual.fits(belief):
        belief.update(*residual)
        belief.fade(rows, math.exp(-(turn + parallax) / _VIEW_SPAN))
        belief.source = Source.VISUAL_ODOMETRY
    else:
        belief.anchor(Odometer.VISION, noise)
    return fits


def restart_vision(belief: Belief) -> None:
    if belief.visual_scale_error:  # else it has made no step since the last start
        belief.fade(BIASES[Odometer.VISION], 0.0)
        belief.visual_scale_error = 0.0
    belief.anchor(Odometer.VISION, _EXACT)


@dataclass(frozen=True, eq=False)
class Sighting:
    """The pose that some of the map's patches give, however few."""

    pose: Float2
    covariance: Float2
    by_map_error: Float2
    noise: Float2
    scene_distance: float

    @staticmethod
    @functools.lru_cache(1)  # a fix is first weighed, and then taken
    def of(fix: Fix) -> "Sighting":
        """With little evidence the map is poor, or patches have settled near the prediction. The
        belief would carry that error far, so it trusts them less than a fix's covariance does."""
        evidence = min(max(fix.support.evidence, _SCANT_EVIDENCE), _AMPLE_EVIDENCE)
        covariance = fix_covariance(fix)
        # Half of the error is the frame's own, and half the map's.
        half = covariance * ((_AMPLE_EVIDENCE / evidence) ** 2 / 2)
        root = dpotrf(half, lower=True)[0]  # Cholesky's, without NumPy's overhead
        return Sighting(fix.pose, covariance, root, half, fix.scene_distance)

    def fits(self, belief: Belief, expected: Float2 | None = None) -> bool:
        """The belief's pose, or another that is as certain."""
        offset = offset_between(belief.pose if expected is None else expected, self.pose)
        noise = widened(self.covariance, _SLACK, self.scene_distance)
        return Residual(_OF_POSE, offset, noise).fits(belief)

    def correct(self, belief: Belief, is_start: bool) -> None:
        if is_start:
            belief.start(self.pose, self.by_map_error, self.noise)
            belief.anchor(Odometer.WHEELS, _ROCKING)
            belief.anchor(Odometer.GYROSCOPE, _EXACT)
        else:
            change = view_change(belief.viewpoint, self.pose, self.scene_distance)
            belief.fade(MAP_ERROR, math.exp(-change / _VIEW_SPAN))
            jacobian, offset = _OF_POSE.copy(), offset_between(belief.pose, self.pose)
            jacobian[:, MAP_ERROR] = self.by_map_error
            belief.update(jacobian, offset - self.by_map_error @ belief.mean[MAP_ERROR], self.noise)
        belief.viewpoint, belief.scene_distance = self.pose, self.scene_distance
        if belief.odometry and belief.clock - belief.odometry[-1][1] > 2 * LATEST:
            belief.odometry = ()  # its next reading would not tell the path between


@dataclass(eq=False)
class Instant:
    """All that was measured at one stamp."""

    stamp: float
    seconds: float  # since the one before
    identity: object  # of its frame
    odom_from_rig: Float2 | None
    attitude: Attitude | None
    has_grip: bool  # the wheels are to be believed
    is_reset: bool = False  # of the odometry
    is_jolt: bool = False  # the camera moved as no other sensor said
    visual_step: VisualStep | None = None
    sighting: Sighting | None = None
    source: Source = Source.MAP  # that the sighting counts as
    is_start: bool = False  # it replaces the belief
    restarts_vision: bool = False

    def predicted(self, before: Belief, settings: OdometrySettings) -> Belief:
        belief, odometry, turned = before.copy(), self.odom_from_rig, None
        is_driven = self.has_grip and not self.is_jolt and bool(before.odometry)
        if is_driven and odometry is not None and is_reset(before, odometry, self.seconds):
            is_driven, self.is_reset, belief.resets = False, True, before.resets + 1
        if self.attitude and before.attitude and not self.is_jolt:
            turned = self.attitude.turn_since(before.attitude[0])
        is_free = self.is_jolt or (is_driven and odometry is not None)
        elapse(belief, self.seconds, _FREE if is_free else _ONES if turned is None else _FREE_TURN)
        if self.attitude is not None:
            read_gyroscope(belief, self.attitude, turned)
        if odometry is not None:
            read_wheels(belief, odometry, settings, is_driven)
        if self.visual_step is not None:
            see_motion(belief, self.visual_step)
        return belief

    def corrected(self, predicted: Belief) -> Belief:
        if self.sighting is None:
            return predicted
        belief = predicted.copy()
        self.sighting.correct(belief, self.is_start)
        belief.source = self.source
        if self.restarts_vision:
            restart_vision(belief)
        return belief


def _carried(
    belief: Belief,
    odometer: Odometer,
    motion: Float1,
    sigmas: tuple[float, ...],
    drift: Float2,
    noise: Float2,
) -> Residual:
    """A step's `drift` stays in the odometer's anchor, and a reading's `noise` does not."""
    measured = belief.carry(odometer, motion, np.array(sigmas), drift)
    return Residual(_TIES[odometer], offset_between(belief.pose, measured), noise)


def _twist_variance(belief: Belief, seconds: float) -> Float1:
    return np.asarray(belief.covariance.diagonal()[TWIST] + _ACCELERATION * seconds)


def visual_scale_error(step: VisualStep, has_wheels: bool) -> float:
    """It is a share of the true shift, and the measured one may be short by twice that share."""
    least = LOST_SCALE if has_wheels else _VISUAL_SCALE_ERROR
    return max(step.scale_error / max(1 - 2 * step.scale_error, 0.2), least)
