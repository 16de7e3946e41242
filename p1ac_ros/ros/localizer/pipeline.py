"""The active localizer: the newest frame goes to the worker, and its outcome to the outputs."""

from functools import partial

from p1ac_ros.localization.result import State
from p1ac_ros.localization.settings import Settings
from p1ac_ros.ros.localizer.camera_input import CameraInput
from p1ac_ros.ros.localizer.engine import Engine, Outcome
from p1ac_ros.ros.localizer.map_input import MapInput
from p1ac_ros.ros.localizer.outputs import Outputs
from p1ac_ros.ros.runtime.parameters import Parameters
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.ros.runtime.worker import Worker
from p1ac_ros.support.jit import compile_kernels
from p1ac_ros.support.settings import describe, overridden


class Pipeline:
    def __init__(
        self, scope: Scope, parameters: Parameters, maps: MapInput, outputs: Outputs
    ) -> None:
        self._maps, self._outputs = maps, outputs
        settings = {each.name: parameters[each.name] for each in describe(Settings())}
        overridden(Settings(), settings)  # imports the chosen solver, for compile_kernels
        self._engine = Engine(settings, scope.node.get_logger())
        self._is_compiled = self._is_busy = False
        self._processed = self._localized = 0
        self._kernels = scope.condition("kernels")
        self._localization = scope.condition("localization")
        self._frames = scope.condition("frames")
        self._camera = CameraInput(
            scope,
            parameters["image_transport"],
            parameters["camera_reliability"],
            is_wanted=lambda: self._is_compiled and maps.map is not None,
            on_frame=self._start_next,
        )
        self._worker = Worker(scope)
        self._kernels.waiting_for("the kernels to compile, which is slow only the first time")
        self._worker.run(compile_kernels, self._on_compiled)

    def _on_compiled(self, _: None) -> None:
        self._is_compiled = True
        self._kernels.ok("compiled")

    def _start_next(self) -> None:
        if self._is_busy or self._maps.map is None or (frame := self._camera.take()) is None:
            return
        self._is_busy = True
        self._worker.run(partial(self._engine.process, frame, self._maps.map), self._on_outcome)

    def _on_outcome(self, outcome: Outcome) -> None:
        self._outputs.publish(outcome.header, outcome.result, outcome.seconds)
        self._is_busy = False
        self._start_next()
        self._report(outcome)

    def _report(self, outcome: Outcome) -> None:
        result = outcome.result
        self._processed += 1
        self._localized += result.state != State.LOST
        self._frames.ok(
            f"{self._processed} processed, {self._localized} localized, "
            f"{self._camera.dropped} dropped"
        )
        if outcome.is_error:
            self._localization.error(result.reason)
        elif result.state == State.LOST:
            self._localization.waiting_for("a match between the image and the map")
        else:
            self._localization.ok(f"{result.state} with {result.inliers} inliers")
