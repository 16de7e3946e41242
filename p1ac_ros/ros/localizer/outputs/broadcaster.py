"""The localizer's one transform on /tf, and a watch for others who publish the same."""

import math
import time
from collections import deque

from geometry_msgs.msg import TransformStamped
from tf2_msgs.msg import TFMessage

from p1ac_ros.ros.localizer.inputs.robot_frames import RobotFrames
from p1ac_ros.ros.messages.geometry import header_message, transform_message
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.support.arrays import Float2

_DEPTH = 100  # as in tf2_ros
_RIVAL_SILENCE = 3.0  # seconds after which another publisher is taken to be gone


class Broadcaster:
    def __init__(self, scope: Scope, frames: RobotFrames) -> None:
        self._frames = frames
        self._publisher = scope.publisher(TFMessage, "/tf", _DEPTH)
        self._own_stamps_ns: deque[int] = deque(maxlen=2 * _DEPTH)
        self._rival_heard_at = -math.inf
        self._condition = scope.condition("broadcast")
        frames.listener.on_transform.append(self._notice_rival)
        scope.every(_RIVAL_SILENCE / 3, self._forget_rival)

    def send(self, child: str, stamp_ns: int, map_from_child: Float2) -> None:
        transform = TransformStamped(
            header=header_message(stamp_ns, self._frames.map),
            child_frame_id=child,
            transform=transform_message(map_from_child),
        )
        self._own_stamps_ns.append(stamp_ns)
        self._publisher.publish(TFMessage(transforms=[transform]))

    def _notice_rival(self, parent: str, child: str, stamp_ns: int | None) -> None:
        is_own = parent == self._frames.map and stamp_ns in self._own_stamps_ns
        if child == (self._frames.odom or self._frames.base) and not is_own:
            self._rival_heard_at = math.inf if stamp_ns is None else time.monotonic()
            self._condition.warn(
                f"another node publishes {parent} -> {child}, and TF allows {child} one source"
            )

    def _forget_rival(self) -> None:
        if time.monotonic() - self._rival_heard_at > _RIVAL_SILENCE:
            self._condition.ok()
