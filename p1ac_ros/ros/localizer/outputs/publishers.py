"""What the localizer publishes for a frame, in the frames of REP 105."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovariance, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Header

from p1ac_ros.geometry.poses import invert
from p1ac_ros.msg import LocalizationStatus
from p1ac_ros.ros.localizer.engine import Outcome
from p1ac_ros.ros.localizer.inputs.robot_frames import RobotFrames
from p1ac_ros.ros.localizer.inputs.transforms import TransformQueue
from p1ac_ros.ros.localizer.outputs.broadcaster import Broadcaster
from p1ac_ros.ros.localizer.outputs.covariance import carried_covariance
from p1ac_ros.ros.messages.geometry import header_message, pose_message
from p1ac_ros.ros.messages.status import status_message
from p1ac_ros.ros.runtime.parameters import Parameters
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.support.arrays import Float2

_DEPTH = 10
# No velocity is measured. A filter that fuses it all the same then gives it no weight.
_UNKNOWN_TWIST_COVARIANCE = 1e9 * np.eye(6).ravel()


@dataclass(frozen=True)
class _Fix:
    stamp_ns: int
    camera_frame: str
    map_from_camera: Float2
    covariance: Float2


class Outputs:
    """Each output goes out as soon as it can: the camera's pose, the base's, then map -> odom."""

    def __init__(self, scope: Scope, parameters: Parameters, frames: RobotFrames) -> None:
        self._parameters, self._frames = parameters, frames
        self._status = scope.publisher(LocalizationStatus, "~/status", _DEPTH)
        self._camera_pose = scope.publisher(PoseStamped, "~/camera_pose", _DEPTH)
        self._pose = scope.publisher(PoseWithCovarianceStamped, "~/pose", _DEPTH)
        self._odometry = scope.publisher(Odometry, "~/odometry", _DEPTH)
        self._tf = Broadcaster(scope, frames) if parameters["tf_broadcast"] else None
        self._frame_condition = scope.condition("camera frame")
        targets = {frames.base, frames.odom if self._tf else ""} - {""}
        self._into = {name: TransformQueue(scope, frames.listener, name) for name in targets}

    def publish(self, outcome: Outcome, dropped: int) -> None:
        frame, result = outcome.frame, outcome.result
        if result.map_from_camera is not None and result.covariance is not None:
            self._publish_camera(
                _Fix(frame.stamp_ns, frame.optical_frame, result.map_from_camera, result.covariance)
            )
        self._status.publish(status_message(result, outcome.seconds, dropped, frame.image.header))

    def drop_pending(self) -> None:
        """Forget the poses that still wait for a transform."""
        for queue in self._into.values():
            queue.clear()

    def _publish_camera(self, fix: _Fix) -> None:
        pose = pose_message(fix.map_from_camera)
        self._camera_pose.publish(PoseStamped(header=self._header(fix), pose=pose))
        if fix.camera_frame in ("", self._frames.map, self._frames.odom):
            self._frame_condition.error(
                f"the images' frame_id is {fix.camera_frame!r}; ~/pose and /tf need the camera's"
            )
            return
        self._frame_condition.ok(fix.camera_frame)
        if self._frames.base:
            then = partial(self._publish_base, fix)
            self._into[self._frames.base].request(fix.camera_frame, fix.stamp_ns, then)
        else:
            self._publish_base(fix, base_from_camera=np.eye(4))  # the camera is the base

    def _publish_base(self, fix: _Fix, base_from_camera: Float2) -> None:
        base_frame = self._frames.base or fix.camera_frame
        map_from_base = fix.map_from_camera @ invert(base_from_camera)
        covariance = carried_covariance(fix.covariance, fix.map_from_camera, map_from_base)
        pose = PoseWithCovariance(pose=pose_message(map_from_base), covariance=covariance.ravel())
        header = self._header(fix)
        self._pose.publish(PoseWithCovarianceStamped(header=header, pose=pose))
        if self._odometry.get_subscription_count():
            odometry = Odometry(header=header, child_frame_id=base_frame, pose=pose)
            odometry.twist.covariance = _UNKNOWN_TWIST_COVARIANCE
            self._odometry.publish(odometry)
        if self._tf and self._frames.odom:
            then = partial(self._broadcast_odom, self._tf, fix.stamp_ns, map_from_base)
            self._into[self._frames.odom].request(base_frame, fix.stamp_ns, then)
        elif self._tf:
            self._tf.send(base_frame, fix.stamp_ns, map_from_base)

    def _broadcast_odom(
        self, tf: Broadcaster, stamp_ns: int, map_from_base: Float2, odom_from_base: Float2
    ) -> None:
        # Odometry drifts slowly, so this transform, unlike the base's, holds for a while yet.
        ahead_ns = round(self._parameters["transform_tolerance"] * 1e9)
        tf.send(self._frames.odom, stamp_ns + ahead_ns, map_from_base @ invert(odom_from_base))

    def _header(self, fix: _Fix) -> Header:
        return header_message(fix.stamp_ns, self._frames.map)
