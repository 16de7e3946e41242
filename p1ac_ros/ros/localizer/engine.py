"""The library's side of the node: from a frame to its result. It runs on the worker thread."""

import time
import traceback
from collections.abc import Mapping
from dataclasses import dataclass

from rclpy.impl.rcutils_logger import RcutilsLogger
from std_msgs.msg import Header

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.localization.localizer import Localizer
from p1ac_ros.localization.result import Result, State
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.ros.localizer.camera_input import Frame
from p1ac_ros.ros.messages.geometry import stamp_ns_of
from p1ac_ros.ros.messages.images import grey_from
from p1ac_ros.support.errors import InputError

_LATEST_STAMP = 2**31 - 3600  # leaves room to date a transform ahead


@dataclass(frozen=True)
class Outcome:
    header: Header  # the image's
    result: Result
    seconds: float
    is_error: bool  # the frame could not be processed, which is worse than finding no match


class Engine:
    def __init__(self, settings: Mapping[str, object], logger: RcutilsLogger) -> None:
        self._settings, self._logger = settings, logger
        self._localizer: Localizer | None = None
        self._made_for: tuple[OrientedPointMap, Camera] | None = None

    def process(self, frame: Frame, reference: OrientedPointMap) -> Outcome:
        started = time.perf_counter()
        try:
            result, is_error = self._localize(frame, reference), False
        except InputError as error:
            result, is_error = Result(State.LOST, reason=f"{frame.topic}: {error}"), True
        except Exception as error:
            # A defect that one frame runs into must not cost the robot its localizer.
            self._logger.error(traceback.format_exc(), throttle_duration_sec=60)
            self._localizer = None
            result, is_error = Result(State.LOST, reason=f"internal error: {error!r}"), True
        return Outcome(frame.image.header, result, time.perf_counter() - started, is_error)

    def _localize(self, frame: Frame, reference: OrientedPointMap) -> Result:
        stamp = stamp_ns_of(frame.image.header) / 1e9
        if stamp > _LATEST_STAMP:
            raise InputError(f"the stamp of {stamp:.0f} s is at the end of ROS's time")
        return self._localizer_for(reference, frame.camera).localize(grey_from(frame.image), stamp)

    def _localizer_for(self, reference: OrientedPointMap, camera: Camera) -> Localizer:
        if self._localizer is None or self._made_for != (reference, camera):
            self._localizer = Localizer(reference, camera, self._settings)
            self._made_for = (reference, camera)
        return self._localizer
