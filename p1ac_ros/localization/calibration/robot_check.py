"""The robot check: comparing the odometry's motions with those between fixes."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.poses import motion_between, pose_error, view_change
from p1ac_ros.localization.calibration.hand_eye import (
    LAGS,
    HandEye,
    Motions,
    fit_hand_eye,
    fits_as_well,
    sampled_odometry,
)
from p1ac_ros.localization.calibration.robot_faults import (
    UNEXPLAINED,
    RobotFaults,
    faults_of,
    shows_true_scale,
)
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.fusion.measurements import LATEST, wheel_sigmas
from p1ac_ros.localization.settings import OdometrySettings
from p1ac_ros.localization.verification.covariance import angular_uncertainty, fix_covariance
from p1ac_ros.support.arrays import Float1, Float2, Float3
from p1ac_ros.support.timing import timed

# A keyframe is due after this turn, or shift in scene distances, and a motion spans up to this many
# of them. More is less noisy, and lets one slip spoil more motions.
_KEYFRAME_STEP, _SPAN = 0.08, 4
_LONGEST_PAUSE = 2.0  # seconds without a fix, in which the robot may have been carried
_MIN_MOTIONS, _MOTIONS = 4, 48  # more see a smaller fault, and a mended one later
_FIT_SECONDS = 1.0  # between fits, each of which costs about a tracked frame
_MIN_EXPLAINED = 0.75  # of the motions: less takes slipping wheels for a fault


@dataclass(frozen=True, eq=False)
class _Keyframe:
    stamp: float
    pose: Float2
    noise: float  # as an angle
    scene_distance: float
    follows_on: bool  # from the keyframe before


class RobotCheck:
    def __init__(self, settings: OdometrySettings) -> None:
        self.settings = settings
        self.faults = RobotFaults()
        self.fit: HandEye | None = None  # the last, if it explained the motions
        self._proof: HandEye | None = None  # the fit that showed the faults
        self._odometry: deque[tuple[float, Float2]] = deque()
        self._newest: _Keyframe | None = None
        self._waiting: deque[_Keyframe] = deque()  # for the odometry after them
        self._starts: deque[tuple[_Keyframe, Float3]] = deque(maxlen=_SPAN)
        self._motions: deque[tuple[Float1, Float1, Float3, Float3]] = deque(maxlen=_MOTIONS)
        self._fixed_at = self._fitted_at = -math.inf
        self._is_scale_proven = False

    @property
    def motions(self) -> int:
        return len(self._motions)

    def add_odometry(self, stamp: float, odom_from_rig: Float2) -> None:
        """At each frame's stamp in turn, be it before or after that frame's fix."""
        if not math.isfinite(stamp):
            return
        history = self._odometry
        if history and not 0 < stamp - history[-1][0] < _LONGEST_PAUSE:
            history.clear()
            self._waiting.clear()
            self._newest, self._fitted_at = None, -math.inf
        history.append((stamp, odom_from_rig))
        while self._waiting and stamp >= self._waiting[0].stamp - LAGS[0]:
            self._end_motion(self._waiting.popleft())
        while len(history) > 2 and history[1][0] < stamp - 2 * LAGS[-1]:
            history.popleft()

    def add_fix(self, fix: Fix) -> None:
        stamp, newest = fix.frame.stamp, self._newest
        if not (self._odometry and abs(stamp - self._odometry[-1][0]) <= LATEST):
            return
        follows_on = newest is not None and stamp - self._fixed_at < _LONGEST_PAUSE
        self._fixed_at = stamp
        if (
            newest
            and follows_on
            and view_change(newest.pose, fix.pose, fix.scene_distance) < _KEYFRAME_STEP
        ):
            return
        noise = angular_uncertainty(fix_covariance(fix), fix.scene_distance)
        self._newest = _Keyframe(stamp, fix.pose, noise, fix.scene_distance, follows_on)
        self._waiting.append(self._newest)

    def interrupt(self) -> None:
        """The next fix need not go on from the last."""
        self._newest = None

    def change_map(self) -> None:
        """What is known of mounting and clock holds in any map, but the scale may be another."""
        self._is_scale_proven = False
        self._motions.clear()
        self.interrupt()

    def _end_motion(self, end: _Keyframe) -> None:
        stamps, poses = map(np.array, zip(*self._odometry, strict=True))
        if not end.follows_on:
            self._starts.clear()
        first = self._starts[0] if self._starts else None
        after = sampled_odometry(stamps, poses, end.stamp)
        self._starts.append((end, after))
        if first is None:
            return
        (start, before), now = first, len(LAGS) // 2
        driven = wheel_sigmas(*pose_error(before[now], after[now]), self.settings)
        noise = math.hypot(start.noise, end.noise) / math.sqrt(3)  # on each axis
        sigmas = np.hypot((noise * end.scene_distance, noise), driven)
        self._motions.append((motion_between(start.pose, end.pose), sigmas, before, after))
        if len(self._motions) >= _MIN_MOTIONS and end.stamp - self._fitted_at >= _FIT_SECONDS:
            self._fitted_at = end.stamp
            self._judge()

    @timed("robot")
    def _judge(self) -> None:
        seen, sigmas, before, after = map(np.array, zip(*self._motions, strict=True))
        odometry = np.stack([before, after], axis=1).reshape(-1, *before.shape[1:])
        now = len(LAGS) // 2
        if shows_true_scale(seen[:, :3], (after - before)[:, now, :3, 3], sigmas[:, 0]):
            self._is_scale_proven, self.faults = True, self.faults.without_scale()
        fit = fit_hand_eye(motions := Motions(seen, sigmas, odometry))
        self.fit = fit if fit.explained_share >= _MIN_EXPLAINED else None
        if self.fit is None:
            is_lasting = len(seen) >= _MOTIONS // 2 and fit.explained_share < _MIN_EXPLAINED / 2
            if is_lasting and not self.faults.grave:
                self.faults, self._proof = UNEXPLAINED, None
            return
        faults = faults_of(fit, len(seen))
        if self._is_scale_proven:  # a map keeps its scale, so another is that of slipping wheels
            faults = faults.without_scale()
        is_milder = _severity(faults) < _severity(self.faults)
        if not (is_milder and self._proof and fits_as_well(self._proof, fit, motions)):
            self.faults, self._proof = faults, fit


def _severity(faults: RobotFaults) -> tuple[bool, int]:
    return faults.grave is not None, len(faults.findings)
