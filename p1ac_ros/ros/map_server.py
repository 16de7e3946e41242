"""The node p1ac_map_server, which publishes a map file."""

from rclpy.publisher import Publisher

from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.msg import OrientedPointMap as MapMessage
from p1ac_ros.ros.map_file import MAP_TOPIC, MapFile, load_map, summary
from p1ac_ros.ros.messages.geometry import header_message
from p1ac_ros.ros.messages.maps import map_message
from p1ac_ros.ros.runtime.managed_node import ManagedNode
from p1ac_ros.ros.runtime.parameters import GLOBAL_FRAME_ID, Option
from p1ac_ros.ros.runtime.scope import Scope, latched
from p1ac_ros.srv import LoadMap
from p1ac_ros.support.errors import InputError

PARAMETERS = (Option("map_file", "", "The map to publish."), GLOBAL_FRAME_ID)


class MapServer(ManagedNode):
    def __init__(self) -> None:
        super().__init__("p1ac_map_server", PARAMETERS)
        self._message: MapMessage | None = None
        self._publisher: Publisher | None = None

    def configure(self, scope: Scope) -> None:
        self._condition = scope.condition("map")
        self._condition.waiting_for("a map: map_file is empty, and load_map has not been called")
        self._file = MapFile(scope, self.parameters["map_file"], self._condition, self._serve)
        self._file.try_loading()
        scope.serve(LoadMap, "~/load_map", self._on_load_map)
        scope.on_close(self._forget_map)

    def activate(self, scope: Scope) -> None:
        # Made here, since a latched publisher would go on serving while the node is inactive.
        self._publisher = scope.publisher(MapMessage, MAP_TOPIC, latched())
        scope.on_close(self._forget_publisher)
        self._publish()

    def _on_load_map(
        self, request: LoadMap.Request, response: LoadMap.Response
    ) -> LoadMap.Response:
        try:
            if not request.map_file:
                raise InputError("the request names no map_file")
            self._serve(load_map(request.map_file), request.map_file)
        except InputError as error:
            response.message = str(error)
            self.get_logger().error(response.message)
        else:
            self._file.give_up()
            response.success, response.message = True, self._condition.text
        return response

    def _serve(self, loaded: OrientedPointMap, source: str) -> None:
        now_ns = self.get_clock().now().nanoseconds
        header = header_message(now_ns, self.parameters["global_frame_id"])
        self._message = map_message(loaded, header)
        self._condition.ok(summary(loaded, source))
        self.get_logger().info(f"serving {self._condition.text}")
        self._publish()

    def _publish(self) -> None:
        if self._publisher is not None and self._message is not None:
            self._publisher.publish(self._message)

    def _forget_map(self) -> None:
        self._message = None

    def _forget_publisher(self) -> None:
        self._publisher = None
