"""The library's side of the node: from a frame to its result. It runs on the worker thread."""

import time
import traceback
from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from std_msgs.msg import Header

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.rig import Rig
from p1ac_ros.io.calibrations.camera_info import Calibration
from p1ac_ros.localization.inertial.samples import expect_imu
from p1ac_ros.localization.localizer import (
    RigLocalizer,
    add_late_odometry,
    await_search,
    coast,
    is_searching,
    restart,
    search_on,
    succeed,
)
from p1ac_ros.localization.result import Result, State, late_fix_of
from p1ac_ros.localization.settings import Settings
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.ros.localizer.inputs.cameras.frame import PlacedCamera, ReceivedFrame
from p1ac_ros.ros.localizer.inputs.restarts import Restart
from p1ac_ros.ros.localizer.inputs.robot_frames import Reading
from p1ac_ros.ros.messages.bridge import working_encodings
from p1ac_ros.ros.messages.images import grey_from
from p1ac_ros.support.arrays import Byte2, Float2
from p1ac_ros.support.contrast import Contrast
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.jit import compile_kernels
from p1ac_ros.support.settings import overridden
from p1ac_ros.support.threads import Deadline, background_thread

_LATEST_STAMP = 2**31 - 3600  # leaves room to date a transform ahead
_REMEMBERED_FRAMES = 128  # outlast any search

Greys = Mapping[int, Byte2]


@dataclass(frozen=True, eq=False)
class Job:
    """A frame, and what is known about it. Its poses and axes are those of its optical frame."""

    frame: ReceivedFrame
    map: OrientedPointMap
    odom_from_optical: Float2 | None = None
    restart: Restart | None = None
    late_odometry: Sequence[Reading] = ()
    imu: Float2 | None = None  # as `ImuInput.take` gives it


@dataclass(frozen=True, eq=False)
class Outcome:
    frame: ReceivedFrame
    result: Result
    seconds: float
    greys: Greys  # none if the frame could not be processed, which is worse than no match
    is_open: bool = False  # a search that is still running may yet give the frame a fix
    late: "Outcome | None" = None  # an earlier frame's fix, which came after its status


class Engine:
    def __init__(
        self,
        logger: Any,  # a node's
        weights: Path | None = None,
        use_imu: bool = False,
        executor: Executor | None = None,  # of the searches
    ) -> None:
        self._executor = executor or background_thread()
        self._restart: Restart | None = None  # until an image can be read
        self._logger, self._weights, self._use_imu = logger, weights, use_imu
        self._settings: Mapping[str, object] = {}
        self._localizer: RigLocalizer | None = None
        self._made_for: object = None
        self._contrasts: defaultdict[int, Contrast] = defaultdict(Contrast)
        #: Each camera's lens, and the calibration and image shape that it was fitted from.
        self._lenses: dict[int, tuple[Calibration, tuple[int, ...], Camera]] = {}
        self._faults: list[str] = []  # of images that the last frame went on without
        self._last: tuple[Job, Result] | None = None
        self._headers: deque[tuple[float, Header]] = deque(maxlen=_REMEMBERED_FRAMES)

    def configure(self, settings: Mapping[str, object]) -> None:
        """Take new settings, and do now whatever would hold up a frame."""
        overridden(Settings(), settings)  # imports the chosen solver, for compile_kernels
        if self._use_imu:
            expect_imu()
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
        outcome = self._attempt(job, lambda: (await_search(localizer, deadline), unsettled.greys))
        late = outcome.late or unsettled.late
        return replace(outcome, seconds=unsettled.seconds + outcome.seconds, late=late)

    def coast(self, late: Sequence[Reading], newest: Reading) -> Result | None:
        """Carry the continuous pose on by odometry, while no images come."""
        if self._localizer is None or self._restart is not None:
            return None
        try:
            self._add_odometry(late)
            return coast(self._localizer, newest.stamp_ns / 1e9, newest.odom_from_optical)
        except Exception:
            self._start_over()
            return None

    def _start_over(self) -> None:
        """A defect that one frame runs into must not cost the robot its localizer."""
        self._logger.error(traceback.format_exc(), throttle_duration_sec=60)
        self._localizer = self._last = None

    def _add_odometry(self, late: Sequence[Reading]) -> None:
        for stamp_ns, odom_from_optical in late:
            if self._localizer is not None:
                add_late_odometry(self._localizer, stamp_ns / 1e9, odom_from_optical)

    def _attempt(self, job: Job, work: Callable[[], tuple[Result, Greys]]) -> Outcome:
        started = time.perf_counter()
        greys: Greys = {}
        try:
            result, greys = work()
        except InputError as error:
            result = Result(State.LOST, reason=f"{job.frame.topic}: {error}")
        except Exception as error:
            self._start_over()
            result = Result(State.LOST, reason=f"internal error: {error!r}")
        if greys:
            self._last = job, result
            if self._faults:
                result = replace(result, warnings=(*result.warnings, *self._faults))
        is_open = bool(greys) and self._localizer is not None and is_searching(self._localizer)
        seconds = time.perf_counter() - started
        return Outcome(job.frame, result, seconds, greys, is_open, self._late(result, job.frame))

    def _localize(self, job: Job) -> tuple[Result, Greys]:
        self._restart = job.restart.after(self._restart) if job.restart else self._restart
        self._add_odometry(job.late_odometry)
        greys = self._read(job.frame)
        localizer, stamp = self._localizer_for(job), job.frame.stamp_ns / 1e9
        if (wanted := self._restart) is not None:
            self._restart = None
            restart(localizer, wanted.near, wanted.radius, wanted.is_mended)
        if stamp > _LATEST_STAMP:
            raise InputError(f"the stamp of {stamp:.0f} s is at the end of ROS's time")
        for sample in () if job.imu is None else job.imu:
            localizer.add_imu(float(sample[0]), sample[1:4], sample[4:])
        self._headers.append((stamp, job.frame.header))
        images = [greys.get(camera) for camera in job.frame.mounts.members]
        return localizer.localize(images, stamp, job.odom_from_optical, 0.0), greys

    def _read(self, frame: ReceivedFrame) -> Greys:
        """A bad image costs the frame only if it has no good one."""
        greys, self._faults = {}, []
        for camera, image in frame.images.items():
            member = frame.mounts.members[camera]
            try:
                grey = grey_from(image, member.topic, self._contrasts[camera])
                self._fit(camera, member, grey.shape)
                greys[camera] = grey
            except InputError as error:
                self._faults.append(f"{member.topic}: {error}")
                if len(self._faults) == len(frame.images):
                    raise
        return greys

    def _fit(self, camera: int, member: PlacedCamera, shape: tuple[int, ...]) -> None:
        given, (height, width) = member.calibration, shape
        if camera in self._lenses and self._lenses[camera][:2] == (given, shape):
            return
        lens = given.fitted_to(width, height).camera
        if given.has_size and lens != given.camera:
            self._logger.warning(
                f"the calibration is for {given.camera.width}x{given.camera.height}, "
                f"and is scaled to the images of {width}x{height} on {member.topic}"
            )
        self._lenses[camera] = given, shape, lens

    def _lens(self, camera: int, member: PlacedCamera) -> Camera:
        """One that has sent no image yet is taken to have its mask's size, or its calibration's."""
        if camera in self._lenses and self._lenses[camera][0] == member.calibration:
            return self._lenses[camera][2]
        if member.mask is not None:
            with suppress(InputError):  # the library then names the mask
                return member.calibration.fitted_to(*member.mask.shape[::-1]).camera
        return member.calibration.camera

    def _late(self, result: Result, frame: ReceivedFrame) -> Outcome | None:
        if (late := late_fix_of(result)) is None or (
            header := dict(self._headers).get(late[0])
        ) is None:
            return None
        earlier = replace(frame, header=header)
        return Outcome(earlier, late[1], (frame.stamp_ns - earlier.stamp_ns) / 1e9, {})

    def _localizer_for(self, job: Job) -> RigLocalizer:
        members = job.frame.mounts.members
        lenses = [self._lens(camera, member) for camera, member in members.items()]
        poses = [member.rig_from_camera for member in members.values()]
        made_for = (job.map, list(members), lenses, [pose.round(6).tolist() for pose in poses])
        if self._localizer is None or self._made_for != made_for:
            rig = Rig(lenses, poses, [member.topic for member in members.values()])
            masks = [member.mask for member in members.values()]
            made = RigLocalizer(job.map, rig, self._settings, masks, weights=self._weights)
            search_on(made, self._executor)
            self._go_on_from_last(job, made)
            self._localizer, self._made_for = made, made_for
        return self._localizer

    def _go_on_from_last(self, job: Job, localizer: RigLocalizer) -> None:
        """What is known of the robot outlasts a change of its lenses, its cameras or the map."""
        if self._last is None or self._localizer is None:
            return
        last, pose = self._last[0], self._last[1].continuous
        if last.frame.optical_frame == job.frame.optical_frame:
            succeed(localizer, self._localizer)
        elif pose is not None and last.map is job.map:
            localizer.reset(pose.map_from_rig)
