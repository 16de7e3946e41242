"""The mounting check: which cameras put the rig somewhere else than the others do."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.poses import interpolate, offset_between, pose_error
from p1ac_ros.localization.calibration.finding import Finding
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Frame
from p1ac_ros.localization.relocalization.places import may_be_mounting
from p1ac_ros.localization.verification.covariance import fix_covariance, widened
from p1ac_ros.support.arrays import Float2

# Two cameras disagree beyond this many standard deviations, with this angle added to each for what
# ordinary calibrations and maps get wrong. Less finds smaller faults, and some that are not there.
_SIGMAS, _ORDINARY_ANGLE = 5.0, math.radians(0.15)
_ORDINARY_RANGE = 2.0  # times that angle, for the position: a focal length errs along the axis
_ACCELERATION = 0.7  # rad/s^2, as a standard deviation: less finds smaller faults out of sync
_RECENT = 0.25  # seconds, within which a fix can be carried to another camera's image
_REMEMBERED = 32  # fixes


@dataclass(frozen=True, eq=False)
class Witness:
    """Where some cameras say that the rig is."""

    cameras: frozenset[int]
    pose: Float2
    covariance: Float2
    fix: Fix

    @classmethod
    def of(cls, fix: Fix) -> "Witness":
        distance = _ORDINARY_RANGE * fix.scene_distance
        covariance = widened(fix_covariance(fix), _ORDINARY_ANGLE, distance)
        return cls(frozenset(fix.support.by_camera), fix.pose, covariance, fix)

    def agrees_with(self, other: "Witness") -> bool:
        offset, covariance = (
            offset_between(self.pose, other.pose),
            self.covariance + other.covariance,
        )
        return bool(offset @ np.linalg.solve(covariance, offset) < _SIGMAS**2)


class MountingCheck:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self.findings: dict[int, Finding] = {}
        self.confirmed: set[int] = set()  # by another camera
        self._fixes: deque[Fix] = deque(maxlen=_REMEMBERED)

    @property
    def left_out(self) -> set[int]:
        return set(self.findings)

    def remember(self, fix: Fix) -> None:
        while self._fixes and not 0 <= fix.frame.stamp - self._fixes[0].frame.stamp < 2 * _RECENT:
            self._fixes.popleft()
        self._fixes.append(fix)

    def absent_from(self, frame: Frame) -> list[Witness]:
        """What the cameras that have no image in this frame would say, by their last two fixes."""
        taken, witnesses = {image.number for image in (*frame.images, *frame.left_out)}, []
        for last in reversed(self._fixes):
            if taken.isdisjoint(cameras := last.support.by_camera.keys()):
                taken.update(cameras)
                own = [fix for fix in self._fixes if fix.support.by_camera.keys() == cameras]
                witnesses.append(_carried(own, frame.stamp))
        return [*filter(None, witnesses)]

    def judge(self, witnesses: Sequence[Witness]) -> bool:
        """Leave out the cameras that the most others contradict, and take back those that agree.

        False if no mounting explains the disagreement, and no majority decides it.
        """
        parties = {frozenset(w for w in witnesses if w.agrees_with(each)) for each in witnesses}
        if not parties:
            return True
        best = max(parties, key=self._standing)
        leader, agreeing = min(best, key=lambda w: min(w.cameras)), _cameras_of(best)
        if not agreeing - self.left_out:
            return True  # only cameras that are left out see the map
        rivals = [party for party in parties if party.isdisjoint(best)]
        is_tie = any(len(_cameras_of(party)) >= len(agreeing) for party in rivals)
        others = [witness for witness in witnesses if witness not in best]
        if is_tie and not all(
            w.cameras <= self.left_out or may_be_mounting(w.pose, leader.fix) for w in others
        ):
            return False
        if len(best) > 1:
            self.confirmed |= agreeing
            self.findings = {k: each for k, each in self.findings.items() if k not in agreeing}
        for witness in others:
            for camera in witness.cameras:
                self.confirmed.discard(camera)
                self.findings[camera] = self._finding(camera, witness, leader, agreeing, is_tie)
        return True

    def _standing(self, party: frozenset[Witness]) -> tuple[int, int, float]:
        """Most cameras. Then, after a knock, the party that goes on from the last fix. Two
        cameras that never agreed cannot tell who is wrong, and the first one is believed."""
        cameras = _cameras_of(party)
        if cameras <= self.confirmed and self._fixes:
            own = next(iter(party))
            carried = _carried(self._fixes, own.fix.frame.stamp)
            expected = carried.pose if carried else self._fixes[-1].pose
            shift, turn = pose_error(own.pose, expected)
            return len(cameras - self.left_out), 1, -shift / own.fix.scene_distance - turn
        return len(cameras - self.left_out), 0, -min(cameras)

    def _finding(
        self, camera: int, own: Witness, other: Witness, agreeing: set[int], is_tie: bool
    ) -> Finding:
        mounting = own.fix.frame.layout.rig_from_cameras[camera]
        shift, turn = pose_error(own.pose @ mounting, other.pose @ mounting)
        names = " and ".join(self._names[k] for k in sorted(agreeing))
        return Finding(
            f"the mounting of {self._names[camera]} disagrees with the other cameras'",
            f"it is {math.degrees(turn):.1f} degrees and {shift:.3f} m from where {names} put it, "
            f"and is left out{'; without a third camera, either may be wrong' if is_tie else ''}",
        )


def _cameras_of(party: frozenset[Witness]) -> set[int]:
    return {camera for witness in party for camera in witness.cameras}


def _carried(fixes: Sequence[Fix], stamp: float) -> Witness | None:
    """At the velocity between the last two fixes."""
    if len(fixes) < 2:
        return None
    before, last = fixes[-2], fixes[-1]
    step, ahead = last.frame.stamp - before.frame.stamp, stamp - last.frame.stamp
    if not (step > 0 and 0 <= ahead < min(_RECENT, 2 * step)):
        return None
    own = Witness.of(last)
    pose, noise = interpolate(before.pose, last.pose, 1 + ahead / step), (1 + ahead / step) ** 2
    swerve = _ACCELERATION * ahead * (ahead + step) / 2
    return Witness(
        own.cameras, pose, widened(noise * own.covariance, swerve, last.scene_distance), last
    )
