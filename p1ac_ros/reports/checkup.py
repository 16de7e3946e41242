"""The page that `p1ac check` prints: what was checked, and each finding with its remedy."""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from p1ac_ros.io.bags.odometry import RecordedRobot
from p1ac_ros.localization.calibration import robot_faults
from p1ac_ros.localization.calibration.freeze import FROZEN
from p1ac_ros.localization.calibration.hand_eye import (
    BODY_FROM_OPTICAL,
    LAG,
    LOG_SCALE,
    TURN,
    HandEye,
)
from p1ac_ros.localization.calibration.lens_check import LensCheck
from p1ac_ros.localization.calibration.robot_check import RobotCheck
from p1ac_ros.localization.calibration.robot_faults import RobotFaults
from p1ac_ros.localization.result import Result
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.maps.summary import weaknesses
from p1ac_ros.maps.uncertainty import view_disagreement_px
from p1ac_ros.reports.lens_calibration import FoundLens
from p1ac_ros.reports.runs import TimedResult

_MIN_FIXED_SHARE = 0.8
_WIDTH = 96
# Standard deviations beyond which the motion cannot tell: a fault would have to be gross to show.
_MAX_TURN_SIGMA, _MAX_SCALE_SIGMA, _MAX_LAG_SIGMA = math.radians(1.5), 0.04, 0.03
_MOUNTINGS = (robot_faults.MOUNTING, robot_faults.NOT_OPTICAL.cause)
_REMEDIES = {
    robot_faults.UNEXPLAINED.findings[0].cause: "Check that images and odometry share a clock, and "
    "that the odometry follows the robot",
    robot_faults.NOT_OPTICAL.cause: "Stamp the images with the camera's optical frame",
    robot_faults.MOUNTING: "Correct the camera's joint in the URDF",
    robot_faults.SCALE: "Measure a driven distance. If the odometry is right, build the map again "
    "with --scale",
    robot_faults.CLOCK: "Stamp images at their exposure, and synchronize the clocks",
}


@dataclass
class Checkup:
    rows: dict[str, str] = field(default_factory=dict)
    findings: list[tuple[str, str]] = field(default_factory=list)  # each with its remedy

    def add_map(self, checked: OrientedPointMap) -> None:
        disagreement = view_disagreement_px(checked)
        self.rows["map"] = f"{len(checked.views)} views, which disagree by {disagreement:.2f} px"
        for weakness in weaknesses(checked):
            fault, _, remedy = weakness.rpartition("; ")
            self.findings.append((f"the map is weak: {fault}", remedy))

    def add_results(self, results: Sequence[Result]) -> None:
        fixed = sum(result.map_from_camera is not None for result in results)
        self.rows["fixes"] = f"in {fixed} of {len(results)} frames"
        if frozen := sum(FROZEN in result.warnings for result in results):
            self.findings.append(
                (
                    f"the camera repeats one picture in {frozen} frames, while the robot moves",
                    "Check the camera's driver and its cable",
                )
            )
        live = [result for result in results if FROZEN not in result.warnings]
        if fixed < _MIN_FIXED_SHARE * len(live):
            reasons = [r.reason.rpartition("; ")[2] for r in live if r.reason]
            kinds = [(re.sub(r"[\d.]+", "", text), text) for text in reasons]
            commonest = dict(kinds)[Counter(kind for kind, _ in kinds).most_common(1)[0][0]]
            self.findings.append(
                (
                    f"{len(live) - fixed} frames have no fix, mostly since {commonest}",
                    "Map what the camera sees on this route, from the directions that it looks in",
                )
            )

    def add_lens(self, check: LensCheck, mended: str) -> None:
        if mended:
            self.findings.append(
                (mended, "Have the driver publish the whole sensor's K, or no binning")
            )
        if check.finding is not None:
            self.rows["lens"] = "does not fit"
            self.findings.append((str(check.finding), "Run p1ac calibrate, and use its file"))
        elif not check.views:
            self.rows["lens"] = "not checked, since no frame has a fix"
        elif missing := FoundLens.of(check).missing_motions():
            self.rows["lens"] = f"no fault seen, but {missing[0]}"
        else:
            self.rows["lens"] = "fits"

    def add_robot(
        self, check: RobotCheck, robot: RecordedRobot | None, outcomes: Sequence[TimedResult]
    ) -> None:
        if robot is None or not robot.odom_from_camera:
            self.rows["robot"] = "not checked: that takes a bag with TF from odom to the camera"
            return
        faults = check.faults
        if check.fit is None and not faults.findings and _has_body_frame(robot, outcomes):
            faults = RobotFaults((robot_faults.NOT_OPTICAL,), frame_from_camera=BODY_FROM_OPTICAL)
        for finding in faults.findings:
            turned = faults.frame_from_camera if finding.cause in _MOUNTINGS else None
            advice = robot_faults.mounting_advice(robot.base_from_camera, turned)
            self.findings.append((f"{finding}{advice}", _REMEDIES[finding.cause]))
        if check.motions < robot_faults.ENOUGH_MOTIONS:
            self.rows["robot"] = "too little motion to tell more: drive a few metres, with turns"
        elif check.fit is None:
            self.rows["robot"] = "the odometry and the last fixes disagree, as when wheels slip"
        else:
            self._add_fit(check.fit, {finding.cause for finding in faults.findings})

    def _add_fit(self, fit: HandEye, found: set[str]) -> None:
        turn = math.sqrt(np.linalg.eigvalsh(fit.covariance[TURN, TURN])[-1])
        scale, lag = np.sqrt(fit.covariance.diagonal()[[LOG_SCALE, LAG]])
        for name, causes, is_loose, motion in (
            ("mounting", _MOUNTINGS, turn > _MAX_TURN_SIGMA, "both drive straight and turn"),
            ("scale", (robot_faults.SCALE,), scale > _MAX_SCALE_SIGMA, "drive further"),
            ("clock", (robot_faults.CLOCK,), lag > _MAX_LAG_SIGMA, "start and stop turning"),
        ):
            unsure = f"no fault seen, but the motion cannot tell: {motion}" if is_loose else "fits"
            self.rows[name] = "does not fit" if found & set(causes) else unsure

    def __str__(self) -> str:
        lines = [_wrapped(f"{name + ':':10}", text) for name, text in self.rows.items()]
        for number, (fault, remedy) in enumerate(self.findings, 1):
            lines += ["", _wrapped(f"{number}. ", _sentence(fault))]
            lines.append(_wrapped("   Remedy: ", _sentence(remedy)))
        return "\n".join(lines if self.findings else [*lines, "", "Nothing was found."])


def _has_body_frame(robot: RecordedRobot, outcomes: Sequence[TimedResult]) -> bool:
    mount = robot.base_from_camera
    if mount is None or not robot_faults.may_be_body_frame(robot.camera_frame, mount):
        return False
    signs = [
        robot_faults.is_level_as_body_frame(fix, robot.odom_from_camera[each.frame])
        for each in outcomes
        if (fix := each.result.map_from_camera) is not None and each.frame in robot.odom_from_camera
    ]
    return bool(signs) and all(signs)


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _wrapped(label: str, text: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=label, subsequent_indent=" " * len(label))
