"""The node p1ac_localizer: a map, cameras and an IMU in, poses and TF out."""

from p1ac_ros.ros.displays.state import StateDisplay
from p1ac_ros.ros.localizer.inputs.map import MapInput
from p1ac_ros.ros.localizer.inputs.robot_frames import RobotFrames
from p1ac_ros.ros.localizer.memory import keep_memory_small
from p1ac_ros.ros.localizer.outputs.publishers import Outputs
from p1ac_ros.ros.localizer.parameters import PARAMETERS, TUNING
from p1ac_ros.ros.localizer.pipeline import Pipeline
from p1ac_ros.ros.runtime.managed_node import ManagedNode
from p1ac_ros.ros.runtime.scope import Scope


class LocalizerNode(ManagedNode):
    def __init__(self) -> None:
        super().__init__("p1ac_localizer", PARAMETERS, TUNING)
        keep_memory_small(self)

    def configure(self, scope: Scope) -> None:
        self._frames = RobotFrames(scope, self.parameters)
        self._maps = MapInput(scope, self.parameters["map_file"], self._frames.map)
        self._outputs = Outputs(scope, self.parameters, self._frames)
        StateDisplay(scope)

    def activate(self, scope: Scope) -> None:
        # It lives on in its callbacks.
        Pipeline(scope, self.parameters, self._frames, self._maps, self._outputs)
        scope.on_close(self._outputs.drop_pending)
