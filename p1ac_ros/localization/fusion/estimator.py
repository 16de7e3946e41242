"""The estimator: a short history of stamped measurements, and the belief that they lead to.

A measurement that comes late goes to its own instant, and the later ones are applied again.
"""

import functools
import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from p1ac_ros.geometry.poses import invert, offset_between
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.fusion.belief import BIASES, TWIST, Belief, Odometer
from p1ac_ros.localization.fusion.measurements import (
    GATE_SIGMAS,
    GYROSCOPE_BIAS,
    LATEST,
    Instant,
    Sighting,
    could_rest,
    elapse,
    see_motion,
)
from p1ac_ros.localization.fusion.slip import SlipMonitor
from p1ac_ros.localization.odometry.visual_odometry import VisualStep
from p1ac_ros.localization.relocalization.places import Hint
from p1ac_ros.localization.result import ContinuousPose, Source
from p1ac_ros.localization.settings import Settings
from p1ac_ros.localization.verification.covariance import map_covariance
from p1ac_ros.support.arrays import Float1, Float2

_SLIP = "the odometry reports another motion than the camera sees; are the wheels slipping?"
_RESET = "the odometry jumped, as after a reset, and that step was ignored"

# Instants that are kept for odometry, which may be late or taken back. A search keeps its own.
_INSTANTS = 32
# Seconds: the step while the stamps tell none, and the range that keeps the covariance well
# conditioned. After the longest, any pose is possible.
_USUAL_STEP, _SHORTEST_STEP, _LONGEST_STEP = 1 / 30, 1e-3, 10.0
_HOLDING_SIGMAS = 2.5  # from the belief to another pose: inside the 95% ellipsoid, with its noise


class Estimator:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._history: list[Instant] = []
        #: The belief before the history, and each instant's without and with its sighting, as far
        #: as they have been worked out.
        self._beliefs = [Belief()]
        self._awaited: object = None
        self._kept = 2  # instants, until there is odometry
        self._slip, self._unwatched = SlipMonitor(), deque[Instant](maxlen=_INSTANTS)
        self._resets = 0  # of the odometry, that were warned of

    @property
    def belief(self) -> Belief:
        return self._belief(2 * len(self._history))

    @property
    def is_slipping(self) -> bool:
        return self._slip.is_slipping

    @property
    def has_wheels(self) -> bool:
        """Whether they carry the pose now, or would if they were on time."""
        readings = (belief := self._belief(2 * len(self._history) - 1)).odometry
        is_recent = len(readings) > 1 and belief.clock - readings[-1][1] <= LATEST
        return is_recent and self._history[-1].has_grip

    def take_warnings(self) -> list[str]:
        belief = self.belief
        is_reset, self._resets = belief.is_located and belief.resets > self._resets, belief.resets
        return [_RESET] * is_reset + [_SLIP] * (self.is_slipping and bool(belief.odometry))

    def doubt_wheels(self) -> None:
        """Until the camera has seen them grip."""
        self._slip.is_slipping = True

    @property
    def is_overfull(self) -> bool:
        """Of instants that are kept for a search."""
        return len(self._history) > 4 * _INSTANTS

    def gyroscope_bias(self) -> Float1:
        return GYROSCOPE_BIAS * self.belief.mean[BIASES[Odometer.GYROSCOPE]][-3:]

    def could_rest(self) -> bool:
        """Whether the camera can have stopped dead. Wheels would tell for themselves."""
        return (
            not self._history
            or self.has_wheels
            or could_rest(self.belief, self._history[-1].seconds)
        )

    def predict(self, frame: Frame, are_wheels_sound: bool, awaited: Frame | None) -> None:
        """Move on to a new instant. A search may yet answer for the frame that is `awaited`."""
        history, self._awaited = self._history, awaited and awaited.identity
        if frame.odom_from_rig is not None:
            self._kept = _INSTANTS
        if self._kept == _INSTANTS:
            self._watch_wheels(frame.stamp)
        self._go_back_to(frame.stamp)
        seconds = _step_of(frame.stamp - history[-1].stamp) if history else _USUAL_STEP
        while len(history) >= self._kept and not self._is_awaited(history[0]):
            self._belief(2)
            del history[0], self._beliefs[:2]
        has_grip = are_wheels_sound and not self.is_slipping
        identity = frame.identity if frame.images or frame.left_out else None
        now = Instant(frame.stamp, seconds, identity, frame.odom_from_rig, frame.attitude, has_grip)
        history.append(now)
        self._unwatched.append(now)

    def add_odometry(self, stamp: float, odom_from_rig: Float2) -> None:
        """For an earlier frame, which had none."""
        self._kept = _INSTANTS
        for row, instant in enumerate(self._history):
            if instant.stamp == stamp and instant.odom_from_rig is None:
                self._change(row).odom_from_rig = odom_from_rig

    def add_visual_step(self, step: VisualStep) -> bool:
        """False if the camera cannot have moved so: old points may fit a place that looks alike."""
        row = len(self._history) - 1
        is_jolt = not see_motion(self.belief.copy(), step)
        if is_jolt and self.has_wheels:
            is_jolt = False
            if not see_motion(self._without_odometers(row), step):
                return False
        if is_jolt and self._belief(2 * row).source not in (Source.MAP, Source.VISUAL_ODOMETRY):
            return False
        now = self._change(row)
        now.visual_step, now.is_jolt = step, is_jolt
        return True

    def agrees_with(self, fix: Fix) -> bool:
        return _agrees(self.predicted_at(fix.frame), fix)

    def could_reach(self, fix: Fix) -> bool:
        """Whether the last velocity, or wheels that slip, explain a fix that disagrees."""
        free, seen = self._without_odometers(self._row(fix.frame)), Sighting.of(fix)
        return seen.fits(free) or seen.fits(free, self.predicted_at(fix.frame).pose)

    def correct(self, fix: Fix, source: Source = Source.MAP) -> bool:
        """By a pose that was accepted. True if it replaces the belief."""
        row, agrees = self._row(fix.frame), self.agrees_with(fix)
        is_jolt = not agrees and fix.is_tracked and self.predicted_at(fix.frame).is_located
        now = self._change(row, only_sighting=not is_jolt)
        now.sighting, now.source, now.is_start = (
            Sighting.of(fix),
            source,
            not (agrees or is_jolt),
        )
        now.is_jolt |= is_jolt
        if now.is_start:
            for later in self._history[row + 1 :]:
                later.sighting = None
        return now.is_start

    def restart_vision(self, frame: Frame) -> None:
        """Visual odometry's next step starts from this frame's sighting."""
        self._change(row := self._row(frame), only_sighting=True).restarts_vision = True
        for later in self._history[row + 1 :]:
            later.visual_step, later.restarts_vision = None, False

    def forget(self) -> None:
        """The pose, but not what was learned of the sensors."""
        awaited = [self._is_awaited(each) for each in self._history]
        first = awaited.index(True) if any(awaited) else max(len(awaited) - 1, 0)
        self._beliefs, self._history = [self._belief(2 * first).copy()], self._history[first:]
        self._beliefs[0].is_located = False
        for each in self._history:
            each.sighting = each.visual_step = None
        self._slip = SlipMonitor()
        self._unwatched.clear()

    def predicted_at(self, frame: Frame) -> Belief:
        """Without that frame's own view of the map."""
        return self._belief(2 * self._row(frame) + 1)

    def seconds_before(self, frame: Frame) -> float:
        return self._history[self._row(frame)].seconds

    def visual_guesses(self) -> Iterator[Float2]:
        """Of the motion since the last fix or visual step: as predicted, and none."""
        yield invert(self.belief.poses[Odometer.VISION]) @ self.belief.pose
        yield np.eye(4)

    def hint(self) -> Hint | None:
        """Where a pose may be that agrees with the belief."""
        if not (belief := self.belief).is_located:
            return None
        sigma = math.sqrt(belief.covariance[:3, :3].trace() / 3)
        return Hint(belief.pose[:3, 3].copy(), GATE_SIGMAS * (sigma + belief.scene_distance / 100))

    def continuous(self, lens_doubt: Float2, other: Float2 | None) -> ContinuousPose | None:
        """Its covariance holds the `other` pose too: a rival, or a fix that it lags behind."""
        if not (belief := self.belief).is_located:
            return None
        covariance = belief.pose_covariance + lens_doubt + map_covariance(self.settings.map_error)
        if other is not None:
            offset = offset_between(belief.pose, other)
            covariance += offset[:, None] * (offset / _HOLDING_SIGMAS**2)
        map_from_odom = None
        if belief.source in (Source.PREDICTION, Source.IMU) and self.has_wheels:
            map_from_odom = belief.poses[Odometer.WHEELS] @ invert(belief.odometry[-1][0])
        twist = belief.mean[TWIST], belief.covariance.diagonal()[TWIST].copy()
        pose = belief.pose.copy()
        return ContinuousPose(pose, covariance, belief.source, lens_doubt, *twist, map_from_odom)

    def _watch_wheels(self, stamp: float) -> None:
        """A slip shows only after a while, so what the wheels said meanwhile is taken back."""
        waiting, was_slipping = self._unwatched, self.is_slipping
        self._belief(2 * len(self._history))  # which finds the resets in late odometry
        while waiting and (
            waiting[0].odom_from_rig is not None or not 0 < stamp - waiting[0].stamp < LATEST
        ):
            self._slip.watch(waiting.popleft(), self.settings.odometry)
        if self.is_slipping and not was_slipping:
            for row, instant in enumerate(self._history):
                if 0 <= stamp - instant.stamp < 2 * LATEST:
                    self._change(row).has_grip = False

    def _go_back_to(self, stamp: float) -> None:
        """Odometry alone may have led past an image's stamp, and is then taken back."""
        history = self._history
        is_older = bool(history) and history[-1].stamp > stamp
        while history[1:] and 0 <= (last := history[-1]).stamp - stamp < 2 * LATEST:
            is_seen = last.sighting or last.visual_step or self._awaited
            if last.identity is not None and (is_seen or not is_older):
                return
            self._change(len(history) - 1)
            history.pop()

    def _is_awaited(self, instant: Instant) -> bool:
        return self._awaited is not None and instant.identity is self._awaited

    def _row(self, frame: Frame) -> int:
        row = len(self._history) - 1
        while self._history[row].identity is not frame.identity:
            row -= 1
        return row

    def _change(self, row: int, only_sighting: bool = False) -> Instant:
        del self._beliefs[2 * row + 1 + only_sighting :]
        return self._history[row]

    def _without_odometers(self, row: int) -> Belief:
        belief = self._belief(2 * row).copy()
        elapse(belief, self._history[row].seconds)
        return belief

    def _belief(self, place: int) -> Belief:
        beliefs = self._beliefs
        while len(beliefs) <= place:
            row, is_predicted = divmod(len(beliefs) - 1, 2)
            now, last = self._history[row], beliefs[-1]
            beliefs.append(
                now.corrected(last) if is_predicted else now.predicted(last, self.settings.odometry)
            )
        return beliefs[place]


def _step_of(elapsed: float) -> float:
    """A stamp a little back is that of an image out of order. One far back tells no step."""
    if elapsed and -2 * LATEST < elapsed < math.inf:
        return min(max(abs(elapsed), _SHORTEST_STEP), _LONGEST_STEP)
    return _USUAL_STEP


@functools.lru_cache(1)  # a fix is first weighed, and then taken
def _agrees(predicted: Belief, fix: Fix) -> bool:
    return predicted.is_located and Sighting.of(fix).fits(predicted)
