"""The IMU's samples, on the rig's axes and by the cameras' clock."""

import math
import time
from collections import deque

import numpy as np
from sensor_msgs.msg import Imu

from p1ac_ros.io.transform_tree import MissingTransformError, frame_name
from p1ac_ros.ros.localizer.inputs.cameras.frame import ReceivedFrame
from p1ac_ros.ros.localizer.inputs.sensor_subscription import SensorSubscription
from p1ac_ros.ros.localizer.inputs.transforms import TransformListener
from p1ac_ros.ros.messages.geometry import stamp_ns_of
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.support.arrays import Float2

_REFRESH_PERIOD = 0.2
_DEPTH = 400  # the middleware holds the samples between frames, or for one such period
_KEPT = 2000  # while no frame takes them: more bridges a longer pause of the cameras
_ABSENT = -1  # as the first entry of a covariance
_LARGEST = 1e6  # no sensor measures more in any unit
_NAMED_SECONDS = 3.0  # one sample's fault would be gone before the next report


class ImuInput:
    """A robot may have this topic for other reasons. So its faults are warnings that cost no pose,
    and nothing is said while nobody publishes it, unless it was named by a remapping."""

    def __init__(self, scope: Scope, listener: TransformListener) -> None:
        self._listener, self._condition = listener, scope.condition("imu")
        self._topic = SensorSubscription(scope, Imu, "imu", None, depth=_DEPTH)
        self._rows: deque[tuple[float, ...]] = deque(maxlen=_KEPT)
        self._frame_id, self._warned_at = "", -math.inf
        self._heard_at = time.monotonic()
        self._is_named = self._topic.topic != scope.node.resolve_topic_name("imu", only_expand=True)
        scope.every(_REFRESH_PERIOD, self._refresh)

    def take(self, frame: ReceivedFrame) -> Float2 | None:
        """(N, 7): the stamp, the angular velocity and the acceleration of each new sample."""
        self._collect()
        if not self._rows:
            if self._is_named and time.monotonic() - self._heard_at > _NAMED_SECONDS:
                self._condition.warn(f"no IMU samples on {self._topic.describe_silence()}")
            return None
        samples, rig_from_imu = np.array(self._rows), frame.mounts.rig_from_imu
        self._rows.clear()
        if rig_from_imu is None:
            try:
                rig_from_imu = self._listener.mount(
                    frame.optical_frame, frame_name(self._frame_id), may_be_on_tf=True
                )
            except MissingTransformError as cause:
                self._listener.subscribe_to_moving()  # a camera alone has done without
                self._warn(f"is not used: {cause}")
                return None
        samples[:, 0] -= frame.mounts.timeshift
        samples[:, 1:] = (samples[:, 1:].reshape(-1, 3) @ rig_from_imu[:3, :3].T).reshape(-1, 6)
        if not self._has_warned:
            self._condition.ok(f"arriving on {self._topic.topic}")
        return samples

    def _collect(self) -> None:
        for message in self._topic.take_all():
            self._heard_at = time.monotonic()
            w, a = message.angular_velocity, message.linear_acceleration
            rate, force = (w.x, w.y, w.z), (a.x, a.y, a.z)
            if message.angular_velocity_covariance[0] == _ABSENT:
                self._warn("is not used: its covariance marks the angular velocity as absent")
                continue
            if not math.hypot(*rate) < _LARGEST:
                self._warn("has angular velocities that are NaN or absurd, which are skipped")
                continue
            if message.linear_acceleration_covariance[0] == _ABSENT:
                force = (0.0, 0.0, 0.0)  # which the library takes for a gyroscope alone
            elif not math.hypot(*force) < _LARGEST:
                self._warn("has accelerations that are NaN or absurd, which are skipped")
                force = (0.0, 0.0, 0.0)
            if message.header.frame_id != self._frame_id:
                self._frame_id = message.header.frame_id
                self._rows.clear()  # they are on other axes
            self._rows.append((stamp_ns_of(message.header) / 1e9, *rate, *force))

    @property
    def _has_warned(self) -> bool:
        return time.monotonic() - self._warned_at < _NAMED_SECONDS

    def _warn(self, fault: str) -> None:
        self._warned_at = time.monotonic()
        self._condition.warn(f"{self._topic.topic} {fault} (to ignore it, set use_imu to false)")

    def _refresh(self) -> None:
        self._collect()
        self._topic.refresh()
        if self._warned_at > -math.inf and not self._has_warned:
            self._warned_at = -math.inf
            self._condition.ok()
