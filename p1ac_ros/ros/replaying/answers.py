"""Collecting the localizer's answers by their stamps."""

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from p1ac_ros.geometry.poses import from_quaternion
from p1ac_ros.io.recording import RecordedFrame
from p1ac_ros.msg import LocalizationStatus
from p1ac_ros.ros.messages.geometry import placement_from, pose_from, stamp_ns_of
from p1ac_ros.ros.messages.status import state_from
from p1ac_ros.ros.replaying.frames import DROPPED, ReplayedFrame
from p1ac_ros.support.arrays import Float2

_DEPTH = 1000


class Answers:
    def __init__(self, node: Node) -> None:
        self._node = node
        #: Each node's latest diagnostic message.
        self.diagnostics: dict[str, str] = {}
        self._poses: dict[int, Float2] = {}
        self._transforms: dict[int, Float2] = {}
        self._statuses: dict[int, LocalizationStatus] = {}
        self._subscriptions = [
            node.create_subscription(kind, topic, callback, _DEPTH)
            for kind, topic, callback in (
                (PoseStamped, "p1ac_localizer/camera_pose", self._on_pose),
                (LocalizationStatus, "p1ac_localizer/status", self._on_status),
                (TFMessage, "/tf", self._on_tf),
                (DiagnosticArray, "/diagnostics", self._on_diagnostics),
            )
        ]

    def are_connected(self) -> bool:
        # Humble cannot count the publishers that are matched, only those that are known.
        return all(
            each.get_publisher_count()
            if hasattr(each, "get_publisher_count")
            else self._node.count_publishers(each.topic_name)
            for each in self._subscriptions
        )

    def has(self, frame: RecordedFrame) -> bool:
        answer = self.to(frame)
        has_pose = answer.map_from_camera is not None and answer.transform is not None
        return answer.state != DROPPED and (has_pose or answer.solver is None)

    def to(self, frame: RecordedFrame) -> ReplayedFrame:
        status = self._statuses.get(frame.stamp_ns)
        return ReplayedFrame(
            stamp=frame.stamp,
            map_from_camera=self._poses.get(frame.stamp_ns),
            transform=self._transforms.get(frame.stamp_ns),
            state=state_from(status).value if status else DROPPED,
            solver=status.solver or None if status else None,
            milliseconds=1e3 * status.processing_time if status else None,
        )

    def _on_pose(self, message: PoseStamped) -> None:
        self._poses[stamp_ns_of(message.header)] = pose_from(message.pose)

    def _on_status(self, message: LocalizationStatus) -> None:
        self._statuses[stamp_ns_of(message.header)] = message

    def _on_tf(self, message: TFMessage) -> None:
        for each in message.transforms:
            map_from_camera = from_quaternion(*placement_from(each.transform))
            self._transforms[stamp_ns_of(each.header)] = map_from_camera

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        self.diagnostics |= {status.name: status.message for status in message.status}
