"""The library's side of the node: from a frame to its result. It runs on the worker thread."""

import time
import traceback
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from rclpy.impl.rcutils_logger import RcutilsLogger
from sensor_msgs.msg import Image
from std_msgs.msg import Header

from p1ac_ros.geometry.poses import invert
from p1ac_ros.localization.fusion.pose_filter import PoseFilter
from p1ac_ros.localization.localizer import Localizer, await_search, is_searching, resume
from p1ac_ros.localization.result import Result, State, late_fix_of
from p1ac_ros.localization.settings import Settings
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.ros.localizer.inputs.camera import Frame
from p1ac_ros.ros.messages.bridge import working_encodings
from p1ac_ros.ros.messages.images import grey_from
from p1ac_ros.support.arrays import Byte2, Float2
from p1ac_ros.support.contrast import Contrast
from p1ac_ros.support.deadline import Deadline
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.jit import compile_kernels
from p1ac_ros.support.settings import overridden

_LATEST_STAMP = 2**31 - 3600  # leaves room to date a transform ahead
_REMEMBERED_FRAMES = 128  # outlast any search


@dataclass(frozen=True, eq=False)
class Restart:
    """Forget the track, and search around the pose `near` first, if there is one."""

    near: Float2 | None = None
    radius: float = 2.0


@dataclass(frozen=True, eq=False)
class Job:
    """A frame, and what is known about it. Its poses are those of the image's optical frame."""

    frame: Frame
    map: OrientedPointMap
    odom_from_optical: Float2 | None = None
    restart: Restart | None = None
    carried: PoseFilter | None = None  # through a long pause of the camera


@dataclass(frozen=True, eq=False)
class Outcome:
    frame: Frame
    result: Result
    seconds: float
    grey: Byte2 | None  # None if the frame could not be processed, which is worse than no match
    is_open: bool = False  # a search that is still running may yet give the frame a fix
    late: "Outcome | None" = None  # an earlier frame's fix, which came after its status


class Engine:
    def __init__(self, logger: RcutilsLogger, weights: Path | None = None) -> None:
        self._logger, self._weights = logger, weights
        self._settings: Mapping[str, object] = {}
        self._localizer: Localizer | None = None
        self._made_for: object = None
        self._contrast = Contrast()
        self._headers: deque[tuple[float, Header]] = deque(maxlen=_REMEMBERED_FRAMES)

    def configure(self, settings: Mapping[str, object]) -> None:
        """Take new settings, and do now whatever would hold up a frame."""
        overridden(Settings(), settings)  # imports the chosen solver, for compile_kernels
        compile_kernels()
        working_encodings()
        self._settings = settings
        if self._localizer is not None:
            self._localizer.configure(settings)

    def process(self, job: Job) -> Outcome:
        """Never waits for a search of the map."""
        return self._attempt(job, partial(self._localize, job))

    def await_search(self, job: Job, unsettled: Outcome, deadline: Deadline) -> Outcome:
        """The same frame's outcome, once its search has ended or the deadline has passed."""
        localizer = self._localizer
        assert localizer is not None  # an outcome is open only while it searches
        outcome = self._attempt(job, lambda: (await_search(localizer, deadline), unsettled.grey))
        late = outcome.late or unsettled.late
        return replace(outcome, seconds=unsettled.seconds + outcome.seconds, late=late)

    def _attempt(self, job: Job, work: Callable[[], tuple[Result, Byte2 | None]]) -> Outcome:
        started, grey = time.perf_counter(), None
        try:
            result, grey = work()
        except InputError as error:
            result = Result(State.LOST, reason=f"{job.frame.topic}: {error}")
        except Exception as error:
            # A defect that one frame runs into must not cost the robot its localizer.
            self._logger.error(traceback.format_exc(), throttle_duration_sec=60)
            self._localizer = None
            result = Result(State.LOST, reason=f"internal error: {error!r}")
        is_open = grey is not None and self._localizer is not None and is_searching(self._localizer)
        seconds, result = time.perf_counter() - started, _of_optical_frame(result, job.frame)
        return Outcome(job.frame, result, seconds, grey, is_open, self._late(result, job.frame))

    def _localize(self, job: Job) -> tuple[Result, Byte2]:
        grey = grey_from(job.frame.image, job.frame.topic, self._contrast)
        localizer, stamp = self._localizer_for(job, grey), job.frame.stamp_ns / 1e9
        camera_from_optical = job.frame.calibration.camera_from_optical

        def of_camera(pose: Float2 | None) -> Float2 | None:
            return None if pose is None else pose @ invert(camera_from_optical)

        if job.restart is not None:
            localizer.reset(of_camera(job.restart.near), job.restart.radius)
        elif job.carried is not None:
            resume(localizer, job.carried)
        if stamp > _LATEST_STAMP:
            raise InputError(f"the stamp of {stamp:.0f} s is at the end of ROS's time")
        self._headers.append((stamp, job.frame.image.header))
        return localizer.localize(grey, stamp, of_camera(job.odom_from_optical), 0.0), grey

    def _late(self, result: Result, frame: Frame) -> Outcome | None:
        if (late := late_fix_of(result)) is None or (
            header := dict(self._headers).get(late[0])
        ) is None:
            return None
        earlier = replace(frame, image=Image(header=header))
        return Outcome(
            earlier,
            _of_optical_frame(late[1], frame),
            (frame.stamp_ns - earlier.stamp_ns) / 1e9,
            None,
        )

    def _localizer_for(self, job: Job, grey: Byte2) -> Localizer:
        given, (height, width) = job.frame.calibration, grey.shape
        made_for = (job.map, given.camera, width, height)
        if self._localizer is None or self._made_for != made_for:
            camera = given.fitted_to(width, height).camera
            if given.has_size and camera != given.camera:
                self._logger.warning(
                    f"the calibration is for {given.camera.width}x{given.camera.height}, "
                    f"and is scaled to the images of {width}x{height} on {job.frame.topic}"
                )
            self._localizer = Localizer(
                job.map, camera, self._settings, job.frame.mask, weights=self._weights
            )
            self._made_for = made_for
        return self._localizer


def _of_optical_frame(result: Result, frame: Frame) -> Result:
    """The fix alone. The continuous pose stays the rectified camera's, whose twist it has."""
    if result.map_from_camera is None:
        return result
    return replace(
        result, map_from_camera=result.map_from_camera @ frame.calibration.camera_from_optical
    )
