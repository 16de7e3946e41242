"""Carrying the continuous pose on by odometry alone, while no images come."""

import copy
from dataclasses import dataclass

from p1ac_ros.localization.fusion.pose_filter import PoseFilter
from p1ac_ros.localization.result import ContinuousPose
from p1ac_ros.localization.settings import Settings
from p1ac_ros.ros.localizer.inputs.cameras.frame import Frame
from p1ac_ros.ros.localizer.inputs.robot_frames import RobotFrames

# Over a shorter pause the localizer's own single step is as good, and keeps its visual odometry.
_LONG_PAUSE_NS = 10**9


@dataclass(frozen=True, eq=False)
class Carried:
    frame: Frame  # the last one
    stamp_ns: int
    pose: ContinuousPose
    warnings: tuple[str, ...]


class DeadReckoning:
    def __init__(self, frames: RobotFrames) -> None:
        self._frames = frames
        self._start: tuple[Frame, ContinuousPose] | None = None
        self._filter: PoseFilter | None = None
        self._stamp_ns = 0

    def start_from(self, frame: Frame, pose: ContinuousPose | None) -> None:
        self._start = None if pose is None else (frame, pose)
        self._filter, self._stamp_ns = None, frame.stamp_ns

    def stop(self) -> None:
        self._start = self._filter = None

    def advance(self, settings: Settings) -> Carried | None:
        """To the newest odometry, if there is any that is new."""
        if self._start is None:
            return None
        frame, pose = self._start
        newest = self._frames.newest_odometry(frame.optical_frame)
        if newest is None or newest[0] <= self._stamp_ns:
            return None
        if self._filter is None:
            then = self._frames.known(self._frames.odom, frame.optical_frame, frame.stamp_ns)
            if then is None:
                return None
            self._filter = PoseFilter.at(settings, pose, frame.stamp_ns / 1e9, then)
        self._stamp_ns = newest[0]
        self._filter.predict(self._stamp_ns / 1e9, newest[1])
        carried = self._filter.continuous()
        return (
            None
            if carried is None
            else Carried(frame, self._stamp_ns, carried, self._filter.warnings)
        )

    def hand_over(self, frame: Frame) -> PoseFilter | None:
        """For the frame that ends a long pause: the path that was driven, not its ends alone."""
        if self._start is None or self._stamp_ns - self._start[0].stamp_ns < _LONG_PAUSE_NS:
            return None
        # A copy, since this one goes on if the frame turns out to be unreadable.
        return copy.deepcopy(self._filter) if frame.has_cameras_of(self._start[0]) else None
