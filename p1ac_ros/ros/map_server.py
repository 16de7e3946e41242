"""The node p1ac_map_server, which publishes a map file."""

from rclpy.publisher import Publisher

from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.msg import OrientedPointMap as MapMessage
from p1ac_ros.ros.map_file import MAP_TOPIC, MapFiles
from p1ac_ros.ros.messages.geometry import header_message
from p1ac_ros.ros.messages.maps import map_message
from p1ac_ros.ros.runtime.managed_node import ManagedNode
from p1ac_ros.ros.runtime.parameters import GLOBAL_FRAME_ID, Option, Tuning
from p1ac_ros.ros.runtime.scope import Scope, latched

PARAMETERS = (Option("map_file", "", "The map to publish."), GLOBAL_FRAME_ID)


class MapServer(ManagedNode):
    def __init__(self) -> None:
        super().__init__("p1ac_map_server", PARAMETERS, Tuning())
        self._message: MapMessage | None = None
        self._publisher: Publisher | None = None

    def configure(self, scope: Scope) -> None:
        condition = scope.condition("map")
        condition.waiting_for("a map: map_file is empty, and load_map has not been called")
        MapFiles(scope, self.parameters["map_file"], condition, self._serve)
        scope.on_close(self._forget_map)

    def activate(self, scope: Scope) -> None:
        # Made here, since a latched publisher would go on serving while the node is inactive.
        self._publisher = scope.publisher(MapMessage, MAP_TOPIC, latched())
        scope.on_close(self._forget_publisher)
        self._publish()

    def _serve(self, loaded: OrientedPointMap) -> None:
        now_ns = self.get_clock().now().nanoseconds
        header = header_message(now_ns, self.parameters["global_frame_id"])
        self._message = map_message(loaded, header)
        self._publish()

    def _publish(self) -> None:
        if self._publisher is not None and self._message is not None:
            self._publisher.publish(self._message)

    def _forget_map(self) -> None:
        self._message = None

    def _forget_publisher(self) -> None:
        self._publisher = None
