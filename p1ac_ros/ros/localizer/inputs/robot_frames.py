"""The frames of REP 105 by their names, and the odometry between them at the images' stamps."""

from collections import deque
from typing import NamedTuple

from p1ac_ros.io.transform_tree import MissingTransformError, frame_name
from p1ac_ros.ros.localizer.inputs.cameras.frame import ReceivedFrame
from p1ac_ros.ros.localizer.inputs.transforms import TransformListener
from p1ac_ros.ros.runtime.parameters import Parameters
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.support.arrays import Float2

_WAITING_FRAMES = 32  # the estimator takes none for older ones


class RobotFrames:
    """`odom` is empty where there is no odometry, and `base` where the camera is the base."""

    def __init__(self, scope: Scope, parameters: Parameters) -> None:
        self.map = frame_name(parameters["global_frame_id"])
        self.odom = frame_name(parameters["odom_frame_id"])
        self.base = frame_name(parameters["base_frame_id"])
        self.listener = TransformListener(scope)
        if self.odom or self.base or len(parameters["cameras"]) > 1:
            self.listener.subscribe_to_moving()

    def known(self, target: str, source: str, stamp_ns: int) -> Float2 | None:
        """`target_from_source`, if TF has it already."""
        if not (target and source):
            return None
        try:
            return self.listener.tree.lookup(target, source, stamp_ns)
        except MissingTransformError:
            return None

    def newest_odometry(self, frame: str) -> tuple[int, Float2] | None:
        """The stamp and `odom_from_frame`."""
        try:
            stamp_ns = self.listener.tree.newest_ns(self.odom, frame)
            return stamp_ns, self.listener.tree.lookup(self.odom, frame, stamp_ns)
        except MissingTransformError:
            return None


class Reading(NamedTuple):
    stamp_ns: int
    odom_from_optical: Float2


class OdometryInput:
    def __init__(self, frames: RobotFrames) -> None:
        self._frames = frames
        self._waiting: deque[int] = deque(maxlen=_WAITING_FRAMES)
        self._optical_frame, self._stamp_ns = "", 0

    def take(self, frame: ReceivedFrame) -> tuple[list[Reading], Float2 | None]:
        """That of earlier frames which has come meanwhile, and this frame's if it is there."""
        late = self._take_late()
        self._optical_frame = frame.optical_frame
        if (own := self._at(frame.stamp_ns)) is not None:
            self._waiting.clear()
        elif self._frames.odom:
            self._waiting.append(frame.stamp_ns)
        return late, own

    def go_on_from(self, frame: ReceivedFrame) -> None:
        """The estimator has come to this frame."""
        self._stamp_ns = frame.stamp_ns

    def take_newest(self) -> tuple[list[Reading], Reading] | None:
        """The same for the newest odometry, if that is past the estimator."""
        newest = self._frames.newest_odometry(self._optical_frame)
        if newest is None or newest[0] <= self._stamp_ns:
            return None
        self._stamp_ns = newest[0]
        return self._take_late(), Reading(*newest)

    def _take_late(self) -> list[Reading]:
        known = [Reading(ns, pose) for ns in self._waiting if (pose := self._at(ns)) is not None]
        while known and self._waiting and self._waiting.popleft() != known[-1].stamp_ns:
            pass
        return known

    def _at(self, stamp_ns: int) -> Float2 | None:
        return self._frames.known(self._frames.odom, self._optical_frame, stamp_ns)
