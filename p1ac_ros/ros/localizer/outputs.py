"""What the localizer publishes for a frame, in the frames of REP 105."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from geometry_msgs.msg import (
    PoseStamped,
    PoseWithCovariance,
    PoseWithCovarianceStamped,
    TransformStamped,
)
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from p1ac_ros.geometry.poses import invert
from p1ac_ros.localization.result import Result
from p1ac_ros.msg import LocalizationStatus
from p1ac_ros.ros.localizer.covariance import carried_covariance
from p1ac_ros.ros.localizer.transforms import TransformListener, TransformQueue
from p1ac_ros.ros.messages.geometry import (
    frame_name,
    header_message,
    pose_message,
    stamp_ns_of,
    transform_message,
)
from p1ac_ros.ros.messages.status import status_message
from p1ac_ros.ros.runtime.parameters import Parameters
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.support.arrays import Float2

_DEPTH = 10
_TF_DEPTH = 100


@dataclass(frozen=True)
class _Fix:
    stamp_ns: int
    camera_frame: str
    map_from_camera: Float2
    covariance: Float2


class Outputs:
    """Each output goes out as soon as it can: the camera's pose, the base's, then map -> odom."""

    def __init__(self, scope: Scope, parameters: Parameters) -> None:
        self._global_frame = frame_name(parameters["global_frame_id"])
        self._odom_frame = frame_name(parameters["odom_frame_id"])
        self._base_frame = frame_name(parameters["base_frame_id"])
        self._tolerance_ns = round(parameters["transform_tolerance"] * 1e9)
        self._status = scope.publisher(LocalizationStatus, "~/status", _DEPTH)
        self._camera_pose = scope.publisher(PoseStamped, "~/camera_pose", _DEPTH)
        self._pose = scope.publisher(PoseWithCovarianceStamped, "~/pose", _DEPTH)
        broadcasts = parameters["tf_broadcast"]
        self._tf = scope.publisher(TFMessage, "/tf", _TF_DEPTH) if broadcasts else None
        self._frame_condition = scope.condition("camera frame")
        targets = [*filter(None, (self._base_frame, self._odom_frame if broadcasts else ""))]
        self._into: dict[str, TransformQueue] = {}
        if targets:
            listener = TransformListener(scope)
            self._into = {frame: TransformQueue(scope, listener, frame) for frame in set(targets)}

    def publish(self, image_header: Header, result: Result, seconds: float) -> None:
        if result.map_from_camera is not None and result.covariance is not None:
            stamp_ns, camera_frame = stamp_ns_of(image_header), frame_name(image_header.frame_id)
            self._publish_camera(
                _Fix(stamp_ns, camera_frame, result.map_from_camera, result.covariance)
            )
        self._status.publish(status_message(result, seconds, image_header))

    def drop_pending(self) -> None:
        """Forget the poses that still wait for a transform."""
        for queue in self._into.values():
            queue.clear()

    def _publish_camera(self, fix: _Fix) -> None:
        header = header_message(fix.stamp_ns, self._global_frame)
        self._camera_pose.publish(
            PoseStamped(header=header, pose=pose_message(fix.map_from_camera))
        )
        if fix.camera_frame in ("", self._global_frame):
            self._frame_condition.error(
                f"the images' frame_id is {fix.camera_frame!r}; ~/pose and /tf need the camera's"
            )
            return
        self._frame_condition.ok(fix.camera_frame)
        if self._base_frame:
            then = partial(self._publish_base, fix)
            self._into[self._base_frame].request(fix.camera_frame, fix.stamp_ns, then)
        else:
            self._publish_base(fix, base_from_camera=np.eye(4))  # the camera is the base

    def _publish_base(self, fix: _Fix, base_from_camera: Float2) -> None:
        map_from_base = fix.map_from_camera @ invert(base_from_camera)
        covariance = carried_covariance(fix.covariance, fix.map_from_camera, map_from_base)
        pose = PoseWithCovariance(pose=pose_message(map_from_base), covariance=covariance.ravel())
        header = header_message(fix.stamp_ns, self._global_frame)
        self._pose.publish(PoseWithCovarianceStamped(header=header, pose=pose))
        base_frame = self._base_frame or fix.camera_frame
        if self._tf is not None and self._odom_frame:
            then = partial(self._broadcast_odom, fix.stamp_ns, map_from_base)
            self._into[self._odom_frame].request(base_frame, fix.stamp_ns, then)
        else:
            self._broadcast(base_frame, fix.stamp_ns, map_from_base)

    def _broadcast_odom(self, stamp_ns: int, map_from_base: Float2, odom_from_base: Float2) -> None:
        # Odometry drifts slowly, so this transform, unlike the base's, holds for a while yet.
        map_from_odom = map_from_base @ invert(odom_from_base)
        self._broadcast(self._odom_frame, stamp_ns + self._tolerance_ns, map_from_odom)

    def _broadcast(self, child_frame: str, stamp_ns: int, map_from_child: Float2) -> None:
        if self._tf is not None:
            transform = TransformStamped(
                header=header_message(stamp_ns, self._global_frame),
                child_frame_id=child_frame,
                transform=transform_message(map_from_child),
            )
            self._tf.publish(TFMessage(transforms=[transform]))
