"""The node p1ac_localizer: a map, cameras and an IMU in, poses and TF out."""

from p1ac_ros.ros.displays.state import StateDisplay
from p1ac_ros.ros.localizer.dispatcher import Dispatcher
from p1ac_ros.ros.localizer.inputs.map import MapInput
from p1ac_ros.ros.localizer.inputs.robot_frames import RobotFrames
from p1ac_ros.ros.localizer.outputs.publishers import Outputs
from p1ac_ros.ros.localizer.parameters import PARAMETERS, TUNING
from p1ac_ros.ros.runtime.managed_node import ManagedNode
from p1ac_ros.ros.runtime.memory import keep_freed_memory, return_freed_memory
from p1ac_ros.ros.runtime.scope import Scope


class LocalizerNode(ManagedNode):
    def __init__(self) -> None:
        keep_freed_memory()
        super().__init__("p1ac_localizer", PARAMETERS, TUNING)
        return_freed_memory(self._always)

    def configure(self, scope: Scope) -> None:
        self._frames = RobotFrames(scope, self.parameters)
        self._maps = MapInput(scope, self.parameters["map_file"], self._frames.map)
        self._outputs = Outputs(scope, self.parameters, self._frames)
        StateDisplay(scope)

    def activate(self, scope: Scope) -> None:
        # It lives on in its callbacks.
        Dispatcher(scope, self.parameters, self._frames, self._maps, self._outputs)
        scope.on_close(self._outputs.drop_pending)
