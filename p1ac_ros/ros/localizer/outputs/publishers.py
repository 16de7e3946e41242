"""What the localizer publishes for a frame, in the frames of REP 105."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovariance, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Header

from p1ac_ros.geometry.poses import invert
from p1ac_ros.localization.result import (
    ContinuousPose,
    Source,
    map_from_odom_of,
)
from p1ac_ros.msg import LocalizationStatus
from p1ac_ros.ros.localizer.engine import Outcome
from p1ac_ros.ros.localizer.inputs.cameras.frame import ReceivedFrame
from p1ac_ros.ros.localizer.inputs.robot_frames import RobotFrames
from p1ac_ros.ros.localizer.inputs.transforms import TransformQueue
from p1ac_ros.ros.localizer.outputs.broadcaster import Broadcaster
from p1ac_ros.ros.localizer.outputs.continuous import (
    carried_covariance,
    has_drifted,
    planar_transform,
    twist_message,
)
from p1ac_ros.ros.localizer.outputs.robot_gate import RobotGate
from p1ac_ros.ros.messages.geometry import header_message, pose_message
from p1ac_ros.ros.messages.status import status_message
from p1ac_ros.ros.runtime.parameters import Parameters
from p1ac_ros.ros.runtime.scope import Scope, latched
from p1ac_ros.support.arrays import Float2

_DEPTH = 10
# No velocity is measured. A filter that fuses it all the same then gives it no weight.
_UNKNOWN_TWIST_COVARIANCE = 1e9 * np.eye(6).ravel()


@dataclass(frozen=True)
class _Pose:
    stamp_ns: int
    camera_frame: str
    map_from_camera: Float2
    covariance: Float2
    is_fix: bool = True
    map_from_odom: Float2 | None = None  # places the base better, once its odometry has come


class Outputs:
    """Each output goes out as soon as it can: the camera's pose, the base's, then map -> odom."""

    def __init__(self, scope: Scope, parameters: Parameters, frames: RobotFrames) -> None:
        self._parameters, self._frames = parameters, frames
        self._status = scope.publisher(LocalizationStatus, "~/status", _DEPTH)
        self._camera_pose = scope.publisher(PoseStamped, "~/camera_pose", _DEPTH)
        # Latched as amcl_pose is, since those who subscribe to that one ask for it.
        self._pose = scope.publisher(PoseWithCovarianceStamped, "~/pose", latched(_DEPTH))
        self._odometry = scope.publisher(Odometry, "~/odometry", _DEPTH)
        self._continuous = scope.publisher(Odometry, "~/continuous_odometry", _DEPTH)
        self._tf = Broadcaster(scope, frames) if parameters["tf_broadcast"] else None
        self._is_planar = parameters["planar"]
        self._frame_condition = scope.condition("camera frame")
        self.gate = RobotGate(scope, parameters)
        targets = {frames.base, frames.odom if self._tf else ""} - {""}
        self._into = {name: TransformQueue(scope, frames.listener, name) for name in targets}

    def publish(self, outcome: Outcome, dropped: int) -> None:
        frame, result = outcome.frame, outcome.result
        if result.map_from_camera is not None and result.covariance is not None:
            fix = _Pose(
                frame.stamp_ns, frame.optical_frame, result.map_from_camera, result.covariance
            )
            if (rig_from_first := frame.mounts.rig_from_first) is not None:
                pose = pose_message(fix.map_from_camera @ rig_from_first)
                self._camera_pose.publish(PoseStamped(header=self._header(fix), pose=pose))
            if self._knows_base(frame):
                self._with_mount(fix, partial(self._publish_fix, fix))
        self._status.publish(status_message(result, outcome.seconds, dropped, frame.header))

    def publish_continuous(
        self, frame: ReceivedFrame, stamp_ns: int, continuous: ContinuousPose | None
    ) -> bool:
        """Whether TF gets it too."""
        max_drift = self._parameters["max_drift"]
        if continuous is None or not (max_drift or self._continuous.get_subscription_count()):
            return False
        if not self._knows_base(frame):
            return False
        placed, is_fix = continuous.map_from_rig, continuous.source == Source.MAP
        pose = _Pose(
            stamp_ns,
            frame.optical_frame,
            placed,
            continuous.covariance,
            is_fix,
            map_from_odom_of(continuous),
        )
        is_for_tf = bool(max_drift) and not has_drifted(continuous, max_drift)

        def send(base_from_camera: Float2) -> None:
            if self._continuous.get_subscription_count():
                odometry = self._odometry_message(pose, base_from_camera)
                odometry.twist = twist_message(continuous, base_from_camera)
                self._continuous.publish(odometry)
            if is_for_tf:
                self._broadcast(pose, base_from_camera)

        self._with_mount(pose, send)
        return is_for_tf

    def drop_pending(self) -> None:
        """Forget the poses that still wait for a transform."""
        for queue in self._into.values():
            queue.clear()

    def _knows_base(self, frame: ReceivedFrame) -> bool:
        """Without a base frame the first camera is the base, and no other can stand in for it."""
        return bool(self._frames.base) or not frame.mounts.has_stand_in

    def _with_mount(self, pose: _Pose, then: Callable[[Float2], None]) -> None:
        if pose.camera_frame in ("", self._frames.map, self._frames.odom):
            self._frame_condition.error(
                f"the images' frame_id is {pose.camera_frame!r}; ~/pose and /tf need the camera's"
            )
            return
        self._frame_condition.ok(pose.camera_frame)

        def if_admitted(base_from_camera: Float2) -> None:
            odom, base = self._frames.odom, self._frames.base
            odometry = self._frames.known(odom, base, pose.stamp_ns) if odom else np.eye(4)
            if self._admits(pose, base_from_camera, odometry):
                then(base_from_camera)

        if self._frames.base:
            self._into[self._frames.base].request(pose.camera_frame, pose.stamp_ns, if_admitted)
        else:
            if_admitted(np.eye(4))  # the camera is the base

    def _admits(self, pose: _Pose, base_from_camera: Float2, odom_from_base: Float2 | None) -> bool:
        if pose.is_fix and self._frames.base:
            name, fix = pose.camera_frame, pose.map_from_camera
            self.gate.check_axes(name, fix, base_from_camera, odom_from_base)
        return self.gate.admits(base_from_camera)

    def _publish_fix(self, fix: _Pose, base_from_camera: Float2) -> None:
        pose = _base_pose(fix, base_from_camera)
        self._pose.publish(PoseWithCovarianceStamped(header=self._header(fix), pose=pose))
        if self._odometry.get_subscription_count():
            odometry = self._odometry_message(fix, base_from_camera)
            odometry.twist.covariance = _UNKNOWN_TWIST_COVARIANCE
            self._odometry.publish(odometry)
        if not self._parameters["max_drift"]:
            self._broadcast(fix, base_from_camera)

    def _broadcast(self, pose: _Pose, base_from_camera: Float2) -> None:
        if (tf := self._tf) is None:
            return
        base, odom = self._frames.base or pose.camera_frame, self._frames.odom
        # Odometry drifts slowly, so its transform, unlike the base's, holds for a while yet.
        ahead_ns = round(self._parameters["transform_tolerance"] * 1e9) if odom else 0

        def send(child_from_base: Float2) -> None:
            if odom and not self._admits(pose, base_from_camera, child_from_base):
                return  # the odometry has come only now
            map_from_base = pose.map_from_camera @ invert(base_from_camera)
            if pose.map_from_odom is not None:
                map_from_base = pose.map_from_odom @ child_from_base
            if self._is_planar:
                map_from_child = planar_transform(map_from_base, child_from_base)
            else:
                map_from_child = map_from_base @ invert(child_from_base)
            tf.send(odom or base, pose.stamp_ns + ahead_ns, map_from_child)

        if odom:
            self._into[odom].request(base, pose.stamp_ns, send)
        else:
            send(np.eye(4))

    def _odometry_message(self, pose: _Pose, base_from_camera: Float2) -> Odometry:
        child, of_base = self._frames.base or pose.camera_frame, _base_pose(pose, base_from_camera)
        return Odometry(header=self._header(pose), child_frame_id=child, pose=of_base)

    def _header(self, pose: _Pose) -> Header:
        return header_message(pose.stamp_ns, self._frames.map)


def _base_pose(pose: _Pose, base_from_camera: Float2) -> PoseWithCovariance:
    map_from_base = pose.map_from_camera @ invert(base_from_camera)
    covariance = carried_covariance(pose.covariance, pose.map_from_camera, map_from_base)
    return PoseWithCovariance(pose=pose_message(map_from_base), covariance=covariance.ravel())
