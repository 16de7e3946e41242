"""The node p1ac_localizer: a map and a camera in, poses and TF out."""

from p1ac_ros.localization.settings import Settings
from p1ac_ros.ros.localizer.map_input import MapInput
from p1ac_ros.ros.localizer.outputs import Outputs
from p1ac_ros.ros.localizer.parameters import PARAMETERS
from p1ac_ros.ros.localizer.pipeline import Pipeline
from p1ac_ros.ros.messages.geometry import frame_name
from p1ac_ros.ros.runtime.managed_node import ManagedNode
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.support.settings import describe


class LocalizerNode(ManagedNode):
    def __init__(self) -> None:
        super().__init__("p1ac_localizer", (*PARAMETERS, *describe(Settings())))

    def configure(self, scope: Scope) -> None:
        global_frame = frame_name(self.parameters["global_frame_id"])
        self._maps = MapInput(scope, self.parameters["map_file"], global_frame)
        self._outputs = Outputs(scope, self.parameters)

    def activate(self, scope: Scope) -> None:
        Pipeline(scope, self.parameters, self._maps, self._outputs)  # lives on in its callbacks
        scope.on_close(self._outputs.drop_pending)
