"""Carrying the pose from frame to frame, and correcting it by fixes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from p1ac_ros.geometry.poses import invert, motion_between
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Attitude, Frame
from p1ac_ros.localization.fusion.belief import Belief, Step, radius_95
from p1ac_ros.localization.fusion.motion_models import (
    Velocity,
    gyroscope_step,
    odometry_step,
    visual_step,
)
from p1ac_ros.localization.fusion.slip import SlipDetector
from p1ac_ros.localization.odometry.visual_odometry import VisualStep
from p1ac_ros.localization.result import ContinuousPose, Source, drift_of, lens_doubt_of, twist_of
from p1ac_ros.localization.settings import Settings
from p1ac_ros.localization.verification.covariance import fix_covariance, map_covariance, widened
from p1ac_ros.support.arrays import Float1, Float2

# A fix's covariance leaves out the errors of the map around it, which dead reckoning would carry
# far. So it is widened this many times, and by this angle as seen from the points.
_FIX_INFLATION, _MAP_ERROR = 4.0, 0.004
# Between these, that angle grows as the evidence shrinks: a map is worst at its edge. A wider range
# leans more on odometry there.
_AMPLE_EVIDENCE, _SCANT_EVIDENCE = 0.3, 0.06
# A fix contradicts the pose beyond this many standard deviations, counting this angle as one more.
# Less holds back more wrong fixes, and delays more right ones by a frame.
_FAR_SIGMAS, _FAR_ANGLE = 6.0, 0.01
_LONGEST_GUESS = 0.5  # seconds of prediction, after which the pose can contradict no fix
_WITHOUT_SHIFT = (Source.IMU, Source.PREDICTION)  # these measure none

SLIP = "the odometry reports another motion than the camera sees; are the wheels slipping?"
JUMP = "the odometry jumped, as after a reset, and that step was ignored"
CONTRADICTION = "a fix contradicts the continuous pose, which waits for a second one"
KIDNAPPING = "the camera was moved without notice, and the continuous pose jumped to it"


@dataclass(frozen=True, eq=False)
class _State:
    belief: Belief
    source: Source
    velocity: Velocity
    guessed_seconds: float = 0.0  # since anything was measured


class PoseFilter:
    """Each frame is predicted, perhaps moved by visual odometry, and corrected if it has a fix.

    A fix replaces the belief, since averaging fixes that share the map's errors gains nothing.
    Only where the map is ending, and visual odometry runs beside it, are the two averaged.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.lens_doubt: Float2 = np.zeros((6, 6))  # shared by all fixes, so it is no drift
        self._now: _State | None = None
        self._last: _State | None = None  # of the previous frame
        self._stamp, self._seconds = math.nan, 1 / 30  # and the time since the previous frame
        self._odometry: Float2 | None = None
        self._attitude: Attitude | None = None
        # What each source's next step starts from: the belief at the last frame that it saw.
        self._at_odometry: tuple[Float2, Belief] | None = None
        self._at_vision: Belief | None = None
        self._odometry_step: Step | None = None  # if both start from the previous frame
        self._correction: Float2 | None = None  # that a contradicting fix asks for
        self._slip = SlipDetector()
        self._events: list[str] = []

    @classmethod
    def at(
        cls, settings: Settings, pose: ContinuousPose, stamp: float, odom_from_camera: Float2 | None
    ) -> "PoseFilter":
        """One that starts where another has come to."""
        started, belief = cls(settings), Belief(pose.map_from_camera, drift_of(pose))
        started.lens_doubt = lens_doubt_of(pose)
        started.predict(stamp, odom_from_camera)
        started._now = _State(belief, pose.source, Velocity(*twist_of(pose), is_measured=True))
        return started

    @property
    def warnings(self) -> tuple[str, ...]:
        lasting = ((SLIP, self._slip.is_slipping), (CONTRADICTION, self._correction is not None))
        return (*self._events, *(text for text, holds in lasting if holds))

    def continuous(self) -> ContinuousPose | None:
        if (now := self._now) is None:
            return None
        belief, velocity = now.belief, now.velocity
        if self._correction is not None:
            belief = belief.covering(self._correction @ belief.pose)
        pose, drift = belief.pose.copy(), belief.covariance
        covariance = drift + self.lens_doubt + map_covariance(self.settings.map_error)
        return ContinuousPose(
            pose, covariance, now.source, drift, self.lens_doubt, velocity.twist, velocity.variance
        )

    def predict(
        self, stamp: float, odom_from_camera: Float2 | None, attitude: Attitude | None = None
    ) -> None:
        """Move on in time: by odometry, or else by a gyroscope and a fading velocity."""
        earlier, self._attitude = self._attitude, attitude
        elapsed = stamp - self._stamp
        if 0 < elapsed < math.inf:  # else the steps are taken to be equal
            self._seconds = elapsed
        before, self._odometry, self._stamp = self._odometry, odom_from_camera, stamp
        self._last, self._events, self._odometry_step = self._now, [], None
        if (last := self._last) is None:
            return
        if before is not None:
            self._at_odometry = (before, last.belief)
        elif last.source not in _WITHOUT_SHIFT:
            self._at_odometry = None
        # Odometry can also lead a little way back, to an image that is older than it.
        seconds = elapsed if -_LONGEST_GUESS < elapsed < 0 else self._seconds + last.guessed_seconds
        self._now = self._by_odometry(last, seconds) or self._by_velocity(last, earlier)

    def visual_guesses(self) -> Iterator[Float2]:
        """Of the motion since the last fix or visual step: as predicted, and none."""
        if self._now is not None and self._at_vision is not None:
            yield invert(self._at_vision.pose) @ self._now.belief.pose
        yield np.eye(4)

    def add_visual_step(self, measured: VisualStep) -> bool:
        """False if it was refused: after a gap, old points may fit a place that looks alike."""
        assert self._now is not None
        assert self._at_vision is not None  # it descends from a fix
        step, predicted = visual_step(measured), self._now.belief
        seen = self._at_vision.after(step)
        offset, is_after_gap = (
            predicted.offset_to(seen.pose),
            not self._last or self._last.belief is not self._at_vision,
        )
        if is_after_gap and _is_far(offset, predicted, seen, measured.scene_distance):
            return False
        if (odometry := self._odometry_step) is not None:
            leeway = measured.scale_error * math.hypot(*odometry.last_from_camera[:3, 3]) / 2
            self._slip.compare(offset, odometry, measured.scene_distance, self._seconds, leeway)
            if self._slip.is_slipping:  # or the camera follows something that moves
                seen = replace(seen, drift=seen.drift + np.diag(np.abs(offset)) / 2)
            else:
                seen = self._at_vision.after(step.fused(odometry))
        self._see(
            seen.widened(measured.lasting_error, measured.scene_distance), Source.VISUAL_ODOMETRY
        )
        return True

    def correct(self, fix: Fix) -> None:
        seen, now = self._belief_of(fix), self._now
        offset = np.zeros(6) if now is None else now.belief.offset_to(seen.pose)
        if now is not None and not self._admits(now, seen, offset, fix.scene_distance):
            self._at_vision = now.belief  # visual odometry starts from this frame all the same
            return
        if self._odometry_step and now and now.source == Source.ODOMETRY and not self._events:
            self._slip.compare(offset, self._odometry_step, fix.scene_distance, self._seconds)
        if now is not None and now.source == Source.VISUAL_ODOMETRY and not self._events:
            seen = now.belief.averaged(seen)
        self._see(seen, Source.MAP)

    def steady_by(self, candidate: Fix) -> bool:
        """Take a pose from too little of the map for a fix, if it was to be expected."""
        seen, now = self._belief_of(candidate), self._now
        if now is None or _is_far(now.belief.offset_to(seen.pose), now.belief, seen, 0.0):
            return False
        self._see(now.belief.averaged(seen), Source.VISUAL_ODOMETRY)
        return True

    def correct_late(self, fix: Fix, later: Sequence[Frame]) -> bool:
        """By an earlier frame's fix, if that tells more. `later` leads on to the present frame."""
        replay = PoseFilter(self.settings)
        replay.predict(fix.frame.stamp, fix.frame.odom_from_rig, fix.frame.attitude)
        replay.correct(fix)
        for frame in later:
            replay.predict(frame.stamp, frame.odom_from_rig, frame.attitude)
        carried, now = replay._now, self._now
        assert carried is not None
        if now is not None:
            offset, distance = now.belief.offset_to(carried.belief.pose), fix.scene_distance
            is_worse = radius_95(carried.belief.covariance) > radius_95(now.belief.covariance)
            is_known = is_worse and not _is_far(offset, now.belief, carried.belief, distance)
            if is_known or not self._admits(now, carried.belief, offset, distance):
                return False
        self._now, self._last, self._odometry_step = carried, None, None
        self._at_odometry, self._at_vision = replay._at_odometry, replay._at_vision
        return True

    def _by_odometry(self, last: _State, seconds: float) -> _State | None:
        if self._odometry is None or self._at_odometry is None:
            return None
        then, start = self._at_odometry
        step = odometry_step(invert(then) @ self._odometry, self.settings.odometry)
        belief = start.after(step)
        motion = motion_between(start.pose, belief.pose)
        if last.velocity.is_jump(motion, seconds):
            self._events.append(JUMP)
            return None
        if start is last.belief is self._at_vision:
            self._odometry_step = step
        return _State(belief, Source.ODOMETRY, last.velocity.measured(motion, seconds))

    def _by_velocity(self, last: _State, earlier: Attitude | None) -> _State:
        (velocity, step), source = last.velocity.coasted(self._seconds), Source.PREDICTION
        if self._attitude and (turn := self._attitude.turn_since(earlier)) is not None:
            step = gyroscope_step(step, turn, self._attitude, self._seconds)
            velocity, source = velocity.turned(self._attitude, self._seconds), Source.IMU
        return _State(
            last.belief.after(step), source, velocity, last.guessed_seconds + self._seconds
        )

    def _see(self, belief: Belief, source: Source) -> None:
        """The camera measures the velocity where odometry does not, but a correction is none."""
        now, last = self._now, self._last
        velocity = Velocity() if now is None else now.velocity
        is_step = (
            last is not None and last.belief is self._at_vision and KIDNAPPING not in self._events
        )
        is_needed = now is not None and (now.source in _WITHOUT_SHIFT or self._slip.is_slipping)
        if last is not None and is_step and is_needed and last.source in (source, Source.MAP):
            motion = motion_between(last.belief.pose, belief.pose)
            velocity = last.velocity.measured(motion, self._seconds)
        self._now, self._at_vision = _State(belief, source, velocity), belief

    def _admits(self, now: _State, seen: Belief, offset: Float1, scene_distance: float) -> bool:
        """A fix that contradicts the belief needs another that asks for the same correction."""
        own, asked, self._correction = now.belief, self._correction, None
        if now.guessed_seconds > _LONGEST_GUESS or not _is_far(offset, own, seen, scene_distance):
            return True
        if asked is not None and not _is_far(
            seen.offset_to(asked @ own.pose), own, seen, scene_distance
        ):
            self._events.append(KIDNAPPING)
            return True
        self._correction = seen.pose @ invert(own.pose)
        return False

    def _belief_of(self, fix: Fix) -> Belief:
        covariance = _FIX_INFLATION * fix_covariance(fix)
        thinness = _AMPLE_EVIDENCE / min(
            max(fix.support.evidence, _SCANT_EVIDENCE), _AMPLE_EVIDENCE
        )
        return Belief(fix.pose, covariance).widened(thinness * _MAP_ERROR, fix.scene_distance)


def _is_far(offset: Float1, first: Belief, second: Belief, scene_distance: float) -> bool:
    together = widened(first.covariance + second.covariance, _FAR_ANGLE, scene_distance)
    pairs = zip(offset.tolist(), together.diagonal().tolist(), strict=True)
    return bool(sum(miss**2 / variance for miss, variance in pairs) > _FAR_SIGMAS**2)
