"""The active localizer: the newest frame goes to the worker, and its outcome to the outputs."""

from collections import deque
from functools import partial

from p1ac_ros.io.transform_tree import SET_BACK_NS
from p1ac_ros.localization.result import ContinuousPose, Result, State, contradiction_of
from p1ac_ros.ros.displays.frames import FrameDisplay, ShownCamera, SourceDisplay
from p1ac_ros.ros.displays.maps import MapDisplay
from p1ac_ros.ros.localizer.engine import Engine, Job, Outcome
from p1ac_ros.ros.localizer.inputs.cameras.frame import ReceivedFrame
from p1ac_ros.ros.localizer.inputs.cameras.rig import RigInput
from p1ac_ros.ros.localizer.inputs.imu import ImuInput
from p1ac_ros.ros.localizer.inputs.map import MapInput
from p1ac_ros.ros.localizer.inputs.restarts import Restarts
from p1ac_ros.ros.localizer.inputs.robot_frames import OdometryInput, RobotFrames
from p1ac_ros.ros.localizer.networks import Networks
from p1ac_ros.ros.localizer.outputs.diagnostics import Report
from p1ac_ros.ros.localizer.outputs.publishers import Outputs
from p1ac_ros.ros.localizer.parameters import library_settings
from p1ac_ros.ros.localizer.pose_file import PoseFile
from p1ac_ros.ros.localizer.record_dir import RecordDir
from p1ac_ros.ros.runtime.parameters import Parameters
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.ros.runtime.worker import Worker
from p1ac_ros.support.threads import Deadline

_SETTINGS_PERIOD = 0.5
_BRIDGE_PERIOD = 0.05


class Dispatcher:
    def __init__(
        self,
        scope: Scope,
        parameters: Parameters,
        frames: RobotFrames,
        maps: MapInput,
        outputs: Outputs,
    ) -> None:
        self._parameters, self._frames = parameters, frames
        self._maps, self._outputs = maps, outputs
        self._settings: dict[str, object] | None = None  # those that the engine has
        self._revision, self._wanted = parameters.revision, library_settings(parameters)
        self._last_stamp_ns: int | None = None
        self._is_busy = False
        self._kernels = scope.condition("kernels")
        self._networks = Networks(scope, parameters["weights"])
        self._report = Report(scope)
        self._restarts = Restarts(scope, frames)
        self._map_display = MapDisplay(scope, frames.map, lambda: maps.map)
        self._frame_display = FrameDisplay(scope, frames.map)
        self._rig = RigInput(
            scope, parameters, frames.listener, is_wanted=self._is_ready, on_frame=self._on_frame
        )
        self._imu = ImuInput(scope, frames.listener) if parameters["use_imu"] else None
        self._engine = Engine(
            scope.node.get_logger(), self._networks.weights, parameters["use_imu"]
        )
        self._worker = Worker(scope)
        self._deadline = Deadline()
        scope.on_close(lambda: self._deadline.expire())
        self._odometry = OdometryInput(frames)
        self._pose_file = PoseFile(scope, path) if (path := parameters["pose_file"]) else None
        folder, limit_mb = parameters["record_dir"], parameters["record_limit_mb"]
        self._record_dir = RecordDir(scope, folder, limit_mb) if folder else None
        self._localized: Job | None = None  # the last whose images could be read
        self._bridged_ns: deque[int] = deque(maxlen=32)  # a late image may have such a stamp
        self._source_display = SourceDisplay(scope, frames.map)
        if frames.odom:
            scope.every(_BRIDGE_PERIOD, self._bridge_pause)
        scope.every(_SETTINGS_PERIOD, self._start_next)  # they may change between images
        self._start_next()

    def _is_ready(self) -> bool:
        current = self._maps.map
        return current is not None and self._networks.are_ready(current)

    def _on_frame(self) -> None:
        if self._rig.has_frame:
            self._deadline.expire()
        self._start_next()

    def _start_next(self) -> None:
        if self._is_busy:
            return
        if self._revision != self._parameters.revision:
            self._revision = self._parameters.revision
            self._wanted = library_settings(self._parameters)
        if (settings := self._wanted) != self._settings:
            self._is_busy = True
            self._kernels.waiting_for("the kernels to compile, which is slow only the first time")
            then = partial(self._on_configured, settings)
            self._worker.run(partial(self._engine.configure, settings), then)
        elif self._maps.map is None:
            return
        elif not self._networks.are_ready(self._maps.map):
            self._networks.prepare(self._maps.map)
            self._report.forget()
        elif (frame := self._rig.take()) is not None:
            self._is_busy = True
            self._follow_clock(frame)
            late, odometry = self._odometry.take(frame)
            samples = self._imu.take(frame) if self._imu else None
            kept = self._pose_file.take_hint(self._maps.map) if self._pose_file else None
            job = Job(
                frame, self._maps.map, odometry, self._restarts.take(frame) or kept, late, samples
            )
            self._worker.run(partial(self._engine.process, job), partial(self._on_outcome, job))

    def _follow_clock(self, frame: ReceivedFrame) -> None:
        """When a bag loops or a simulation is reset, nothing from before holds."""
        last_ns, self._last_stamp_ns = self._last_stamp_ns, frame.stamp_ns
        if last_ns is not None and frame.stamp_ns < last_ns - SET_BACK_NS:
            self._frames.listener.tree.set_back(last_ns, frame.stamp_ns)
            self._outputs.drop_pending()
            self._bridged_ns.clear()
            self._restarts.request()
            self._frame_display.clear_path()
            self._map_display.redraw()  # RViz clears its displays when time jumps back

    def _on_configured(self, settings: dict[str, object], _: None) -> None:
        self._settings, self._is_busy = settings, False
        self._kernels.ok("compiled")
        self._start_next()

    def _on_outcome(self, job: Job, outcome: Outcome) -> None:
        """The continuous pose goes out at once. The status waits for a search that may yet give
        a fix, but only until the next image comes."""
        if self._is_outdated(job):
            return
        self._carry_on_from(job, outcome)
        was_sent = job.frame.stamp_ns in self._bridged_ns or self._outputs.publish_continuous(
            job.frame, job.frame.stamp_ns, outcome.result.continuous
        )
        if outcome.is_open and not self._rig.has_frame:
            self._deadline = Deadline()
            wait = partial(self._engine.await_search, job, outcome, self._deadline)
            self._worker.run(wait, partial(self._on_searched, job, was_sent))
        else:
            self._conclude(job, outcome)

    def _on_searched(self, job: Job, was_sent: bool, outcome: Outcome) -> None:
        if self._is_outdated(job):
            return
        if outcome.result.state != State.LOST or outcome.late is not None:
            self._carry_on_from(job, outcome)
            if not was_sent:  # TF takes one transform a stamp
                self._outputs.publish_continuous(
                    job.frame, job.frame.stamp_ns, outcome.result.continuous
                )
        self._conclude(job, outcome)

    def _is_outdated(self, job: Job) -> bool:
        """If so, the frame is tried again."""
        if job.map is self._maps.map and not self._rig.is_miscalibrated(job.frame):
            return False
        self._is_busy = False
        self._rig.put_back(job.frame)
        self._start_next()
        return True

    def _conclude(self, job: Job, outcome: Outcome) -> None:
        self._is_busy = False
        for each in filter(None, (outcome.late, outcome)):
            self._outputs.publish(each, self._rig.dropped)
        self._start_next()
        self._report.add(outcome, self._rig.dropped)
        if self._record_dir:
            self._record_dir.offer(job, outcome)
        self._frame_display.show(outcome.frame.header, outcome.result, _views(outcome))
        self._show_source(
            outcome.frame.stamp_ns, outcome.result.continuous, outcome.result.warnings
        )

    def _carry_on_from(self, job: Job, outcome: Outcome) -> None:
        if outcome.greys:  # an unreadable image is like none
            self._localized = job
            self._odometry.go_on_from(job.frame)
            self._note(job, outcome.result)

    def _note(self, job: Job, result: Result) -> None:
        self._outputs.gate.contradiction = contradiction_of(result)
        if self._pose_file:
            self._pose_file.keep(job.map, result.continuous)

    def _bridge_pause(self) -> None:
        last, is_blind = self._localized, self._rig.has_paused or self._report.is_failing
        if self._is_busy or not is_blind or self._restarts.is_pending:
            return
        if last and last.map is self._maps.map and (odometry := self._odometry.take_newest()):
            self._is_busy = True
            then = partial(self._on_coasted, last, odometry[1].stamp_ns)
            self._worker.run(partial(self._engine.coast, *odometry), then)

    def _on_coasted(self, last: Job, stamp_ns: int, result: Result | None) -> None:
        self._is_busy = False
        if result is not None and result.continuous is not None:
            self._note(last, result)
            self._bridged_ns.append(stamp_ns)
            self._outputs.publish_continuous(last.frame, stamp_ns, result.continuous)
            self._show_source(stamp_ns, result.continuous, result.warnings)
        self._start_next()

    def _show_source(
        self, stamp_ns: int, pose: ContinuousPose | None, warnings: tuple[str, ...]
    ) -> None:
        self._report.add_continuous(pose, warnings, self._parameters["max_drift"])
        self._source_display.show(stamp_ns, pose)


def _views(outcome: Outcome) -> list[ShownCamera]:
    return [
        ShownCamera(member.topic, member.rig_from_optical[:3, 3], outcome.greys.get(camera))
        for camera, member in outcome.frame.mounts.members.items()
    ]
