"""What a hand-eye fit shows to be wrong with a robot, in words."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.poses import motion_between, perturbed, rotation_angle
from p1ac_ros.localization.calibration.finding import Finding
from p1ac_ros.localization.calibration.hand_eye import (
    BODY_FROM_OPTICAL,
    LAG,
    LOG_SCALE,
    TURN,
    HandEye,
)
from p1ac_ros.localization.result import ContinuousPose, Contradiction, twist_of
from p1ac_ros.support.arrays import Float1, Float2

NOT_OPTICAL = Finding(
    "the images' frame is not optical",
    "it has x forward and z up, where REP 103 wants z forward and y down; the optical frame is its "
    "child, with roll and yaw of -90 degrees",
)
MOUNTING = "the camera is not mounted as its transform says"
SCALE = "the map's scale is not the odometry's"
CLOCK = "the camera's clock is not the odometry's"

_SIGMAS = 4.0  # fewer claim a fault sooner, and sometimes one that is not there
# What is worth a warning, and what makes the base's pose wrong. Less troubles more ordinary robots.
_ANGLES = math.radians(2), math.radians(4)
_LOG_SCALES = math.log(1.06), math.log(1.2)
_MIN_LAG, _LAG_SHIFT = 0.03, 0.05  # seconds; and metres, which with that angle make it wrong
# A few motions prove only a gross angle, since wheels may skid to one side for a while.
_GROSS_ANGLE, ENOUGH_MOTIONS = math.radians(45), 12
_NEAR_OPTICAL, _LEVEL, _UPRIGHT = math.radians(25), math.radians(6), math.radians(45)


@dataclass(frozen=True, eq=False)
class RobotFaults:
    findings: tuple[Finding, ...] = ()
    #: The finding, if any, for which the odometry is of no use and the base's pose is wrong.
    grave: Finding | None = None
    lag: float = 0.0
    frame_from_camera: Float2 | None = None  # a rotation, if the mounting is off

    def without_scale(self) -> "RobotFaults":
        findings = tuple(each for each in self.findings if each.cause != SCALE)
        return replace(
            self, findings=findings, grave=self.grave if self.grave in findings else None
        )

    def contradiction(self, pose: ContinuousPose | None, is_slipping: bool) -> Contradiction | None:
        """A wrong clock does harm only while the camera moves, and a wrong scale only while the
        wheels disagree with it."""
        finding = self.grave if is_slipping else self.without_scale().grave
        if finding is None and self.lag and pose is not None:
            shift, turn = np.linalg.norm(self.lag * twist_of(pose)[0].reshape(2, 3), axis=1)
            finding = self.findings[-1] if shift > _LAG_SHIFT or turn > _ANGLES[1] else None
        return None if finding is None else Contradiction(str(finding), self.frame_from_camera)


UNEXPLAINED = RobotFaults(
    (
        Finding(
            "the odometry does not move as the camera does",
            "no mounting, scale or lag of up to half a second explains that",
        ),
    )
)


def may_be_body_frame(name: str, base_from_frame: Float2) -> bool:
    """Its z points up, as also that of a camera which looks at the ceiling."""
    return "optical" not in name and bool(base_from_frame[2, 2] > math.cos(_UPRIGHT))


def is_level_as_body_frame(map_from_camera: Float2, odom_from_frame: Float2) -> bool:
    """Whether the map's z is the odometry's just if the frame is taken to have x forward.

    That needs no motion, and is no coincidence. A map whose z is not up says nothing.
    """
    up = odom_from_frame[2, :3]  # in the frame
    as_optical = map_from_camera[2, :3] @ up
    as_body = map_from_camera[2, :3] @ BODY_FROM_OPTICAL[:3, :3].T @ up
    return bool(as_body > math.cos(_LEVEL) > as_optical)


def faults_of(fit: HandEye, motions: int) -> RobotFaults:
    found: list[tuple[Finding, bool]] = []
    sigmas, best = np.sqrt(fit.covariance.diagonal()), fit.frame_from_camera
    arc, angle = _known_turn(motion_between(np.eye(4), best)[3:], fit.covariance[TURN, TURN])
    is_body = rotation_angle(best, BODY_FROM_OPTICAL) < _NEAR_OPTICAL
    turned = BODY_FROM_OPTICAL if is_body else perturbed(np.eye(4), np.r_[0, 0, 0, arc])
    is_enough = motions >= ENOUGH_MOTIONS
    is_turned = angle > (_ANGLES[0] if is_enough else _GROSS_ANGLE)
    if is_turned:
        found.append((NOT_OPTICAL if is_body else _mounting(arc), angle > _ANGLES[1]))
    log_scale, lag = fit.parameters[LOG_SCALE], float(fit.parameters[LAG])
    if is_enough and abs(log_scale) > max(_LOG_SCALES[0], _SIGMAS * sigmas[LOG_SCALE]):
        found.append((_scale(math.exp(log_scale)), abs(log_scale) > _LOG_SCALES[1]))
    if is_lagging := is_enough and abs(lag) > max(_MIN_LAG, _SIGMAS * sigmas[LAG]):
        found.append((_clock(lag), False))
    grave = next((finding for finding, is_grave in found if is_grave), None)
    findings = tuple(finding for finding, _ in found)
    return RobotFaults(findings, grave, lag if is_lagging else 0.0, turned if is_turned else None)


def shows_true_scale(seen: Float2, driven: Float2, sigmas: Float1) -> bool:
    """Whether several of these shifts are of one length, and long enough to show a grave fault."""
    length, other = np.linalg.norm([seen, driven], axis=2)
    is_long = _LOG_SCALES[1] * length > _SIGMAS * sigmas
    agrees = np.abs(length - other) < _LOG_SCALES[0] / 2 * length
    return bool(np.count_nonzero(is_long & agrees) >= ENOUGH_MOTIONS // 3)


def mounting_advice(base_from_frame: Float2 | None, frame_from_camera: Float2 | None) -> str:
    """A clause with the right rotation, as URDF and static_transform_publisher take it."""
    if base_from_frame is None or frame_from_camera is None:
        return ""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # in gimbal lock, SciPy's choice is as right as any
        angles = Rotation.from_matrix((base_from_frame @ frame_from_camera)[:3, :3]).as_euler("xyz")
    return "; on the base, the optical frame has about rpy {:.3f} {:.3f} {:.3f}".format(*angles)


def _known_turn(arc: Float1, covariance: Float2) -> tuple[Float1, float]:
    """Without its parts about axes that the motion says too little about; and the angle of those
    parts that are surely not zero."""
    variances, axes = np.linalg.eigh(covariance)
    parts = arc @ axes
    is_sure = parts**2 > _SIGMAS**2 * variances
    is_known = is_sure | (variances < (_ANGLES[0] / 2) ** 2)
    return axes @ (is_known * parts), float(np.linalg.norm(is_sure * parts))


def _mounting(arc: Float1) -> Finding:
    x, y, z = np.degrees(arc)
    other_cause = ", or else the odometry has a wrong sign" if math.hypot(x, y, z) > 160 else ""
    return Finding(
        MOUNTING,
        f"it is turned by {math.hypot(x, y, z):.1f} degrees, which are {x:+.1f} about its own x, "
        f"{y:+.1f} about y and {z:+.1f} about z{other_cause}",
    )


def _scale(scale: float) -> Finding:
    return Finding(
        SCALE,
        f"a metre of odometry is {scale:.3f} in the map, so either the wheels' radius is off, or "
        f"the map must be scaled by {1 / scale:.3f}",
    )


def _clock(lag: float) -> Finding:
    return Finding(
        CLOCK,
        f"the images' stamps are {1000 * abs(lag):.0f} ms too {'late' if lag > 0 else 'early'}",
    )
