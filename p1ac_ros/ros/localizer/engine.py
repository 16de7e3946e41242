"""The library's side of the node: from a frame to its result. It runs on the worker thread."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

from std_msgs.msg import Header

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.localization.localizer import Localizer
from p1ac_ros.localization.result import Result, State
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.ros.localizer.camera_input import Frame
from p1ac_ros.ros.messages.geometry import stamp_ns_of
from p1ac_ros.ros.messages.images import grey_from
from p1ac_ros.support.errors import InputError


@dataclass(frozen=True)
class Outcome:
    header: Header  # the image's
    result: Result
    seconds: float
    is_refused: bool  # the frame was unusable, rather than unmatched


class Engine:
    def __init__(self, settings: Mapping[str, object]) -> None:
        self._settings = settings
        self._localizer: Localizer | None = None
        self._made_for: tuple[OrientedPointMap, Camera] | None = None

    def process(self, frame: Frame, reference: OrientedPointMap) -> Outcome:
        started = time.perf_counter()
        header = frame.image.header
        try:
            localizer = self._localizer_for(reference, frame.camera)
            result = localizer.localize(grey_from(frame.image), stamp_ns_of(header) / 1e9)
            is_refused = False
        except InputError as error:
            result, is_refused = Result(State.LOST, reason=f"{frame.topic}: {error}"), True
        return Outcome(header, result, time.perf_counter() - started, is_refused)

    def _localizer_for(self, reference: OrientedPointMap, camera: Camera) -> Localizer:
        if self._localizer is None or self._made_for != (reference, camera):
            self._localizer = Localizer(reference, camera, self._settings)
            self._made_for = (reference, camera)
        return self._localizer
