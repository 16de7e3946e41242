"""The active localizer: the newest frame goes to the worker, and its outcome to the outputs."""

from functools import partial

from p1ac_ros.io.transform_tree import SET_BACK_NS
from p1ac_ros.ros.displays.frames import FrameDisplay
from p1ac_ros.ros.displays.maps import MapDisplay
from p1ac_ros.ros.localizer.engine import Engine, Job, Outcome
from p1ac_ros.ros.localizer.inputs.camera import CameraInput, Frame
from p1ac_ros.ros.localizer.inputs.map import MapInput
from p1ac_ros.ros.localizer.inputs.robot_frames import RobotFrames
from p1ac_ros.ros.localizer.networks import Networks
from p1ac_ros.ros.localizer.outputs.diagnostics import Report
from p1ac_ros.ros.localizer.outputs.publishers import Outputs
from p1ac_ros.ros.localizer.parameters import library_settings
from p1ac_ros.ros.localizer.restarts import Restarts
from p1ac_ros.ros.runtime.parameters import Parameters
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.ros.runtime.worker import Worker

_SETTINGS_PERIOD = 0.5


class Pipeline:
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
        self._camera = CameraInput(
            scope, parameters, is_wanted=self._is_ready, on_frame=self._on_frame
        )
        self._engine = Engine(scope.node.get_logger(), self._networks.weights)
        self._worker = Worker(scope)
        scope.every(_SETTINGS_PERIOD, self._start_next)  # they may change between images
        self._start_next()

    def _is_ready(self) -> bool:
        current = self._maps.map
        return current is not None and self._networks.are_ready(current)

    def _on_frame(self) -> None:
        self._start_next()
        if self._is_busy:
            self._worker.attend(self._camera.quiet_for())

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
        elif (frame := self._camera.take()) is not None:
            self._is_busy = True
            self._follow_clock(frame)
            odometry = self._frames.known(self._frames.odom, frame.optical_frame, frame.stamp_ns)
            job = Job(frame, self._maps.map, odometry, self._restarts.take(frame))
            self._worker.run(partial(self._engine.process, job), partial(self._on_outcome, job))

    def _follow_clock(self, frame: Frame) -> None:
        """When a bag loops or a simulation is reset, nothing from before holds."""
        last_ns, self._last_stamp_ns = self._last_stamp_ns, frame.stamp_ns
        if last_ns is not None and frame.stamp_ns < last_ns - SET_BACK_NS:
            self._frames.listener.tree.set_back(last_ns, frame.stamp_ns)
            self._outputs.drop_pending()
            self._restarts.request()
            self._frame_display.clear_path()
            self._map_display.redraw()  # RViz clears its displays when time jumps back

    def _on_configured(self, settings: dict[str, object], _: None) -> None:
        self._settings, self._is_busy = settings, False
        self._kernels.ok("compiled")
        self._start_next()

    def _on_outcome(self, job: Job, outcome: Outcome) -> None:
        self._is_busy = False
        if job.map is not self._maps.map or self._camera.is_miscalibrated(job.frame):
            self._camera.put_back(job.frame)
            self._start_next()
            return
        self._outputs.publish(outcome, self._camera.dropped)
        self._start_next()
        self._report.add(outcome, self._camera.dropped)
        self._frame_display.show(job.frame.image.header, outcome.result, outcome.grey)
