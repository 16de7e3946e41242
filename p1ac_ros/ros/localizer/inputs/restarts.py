"""Requests to relocalize: anywhere, by ~/relocalize, or around an initialpose."""

import math
from dataclasses import dataclass, replace

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from std_srvs.srv import Empty

from p1ac_ros.io.transform_tree import frame_name
from p1ac_ros.ros.localizer.inputs.cameras.frame import ReceivedFrame
from p1ac_ros.ros.localizer.inputs.robot_frames import RobotFrames
from p1ac_ros.ros.messages.geometry import pose_from
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.errors import InputError

_SIGMAS = 3


@dataclass(frozen=True, eq=False)
class Restart:
    """Forget the track, and search around the pose `near` first, if there is one."""

    near: Float2 | None = None
    radius: float = 2.0
    is_mended: bool = False  # forget the robot's faults too

    def after(self, earlier: "Restart | None") -> "Restart":
        """In place of one that no frame has taken yet."""
        return replace(self, is_mended=self.is_mended or bool(earlier and earlier.is_mended))


class Restarts:
    """Holds the newest request until a frame can take it."""

    def __init__(self, scope: Scope, frames: RobotFrames) -> None:
        self._frames = frames
        self._logger = scope.node.get_logger()
        self._pending: Restart | None = None  # near the base, not yet the camera
        scope.serve(Empty, "~/relocalize", self._on_relocalize)
        scope.subscribe(PoseWithCovarianceStamped, "initialpose", self._on_initial_pose, 1)

    @property
    def is_pending(self) -> bool:
        return self._pending is not None

    def request(self) -> None:
        self._pending = self._pending or Restart()

    def take(self, frame: ReceivedFrame) -> Restart | None:
        restart, self._pending = self._pending, None
        if restart is None or restart.near is None or not self._frames.base:
            return restart
        mount = self._frames.known(self._frames.base, frame.optical_frame, frame.stamp_ns)
        if mount is None:
            self._ignore_hint(f"TF has no {self._frames.base} -> {frame.optical_frame}")
        return replace(restart, near=None if mount is None else restart.near @ mount)

    def _on_relocalize(self, _: Empty.Request, response: Empty.Response) -> Empty.Response:
        self._pending = Restart(is_mended=True)
        return response

    def _on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        try:
            self._pending = _restart_from(message, self._frames.map).after(self._pending)
        except InputError as error:
            self._ignore_hint(error)

    def _ignore_hint(self, cause: object) -> None:
        self._logger.warning(f"ignoring an initialpose: {cause}", throttle_duration_sec=1)


def _restart_from(message: PoseWithCovarianceStamped, map_frame: str) -> Restart:
    if (frame := frame_name(message.header.frame_id)) not in ("", map_frame):
        raise InputError(f"its frame is {frame}, not {map_frame}")
    map_from_base = pose_from(message.pose.pose)
    variance = float(np.reshape(message.pose.covariance, (6, 6)).diagonal()[:3].max())
    if not (np.isfinite(map_from_base).all() and math.isfinite(variance)):
        raise InputError("its position and covariance must be finite")
    return Restart(map_from_base, max(Restart.radius, _SIGMAS * math.sqrt(max(variance, 0))))
