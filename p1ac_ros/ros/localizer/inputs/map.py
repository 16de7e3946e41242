"""The localizer's map, from a file or from the topic."""

from p1ac_ros.io.transform_tree import frame_name
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.msg import OrientedPointMap as MapMessage
from p1ac_ros.ros.map_file import MAP_TOPIC, MapFiles, summary
from p1ac_ros.ros.messages.maps import map_from
from p1ac_ros.ros.runtime.scope import Scope, latched
from p1ac_ros.support.errors import InputError


class MapInput:
    """`map` is the last good map. A bad one is reported and replaces nothing."""

    def __init__(self, scope: Scope, map_file: str, global_frame: str) -> None:
        self.map: OrientedPointMap | None = None
        self._global_frame = global_frame
        self._logger = scope.node.get_logger()
        self._topic = scope.node.resolve_topic_name(MAP_TOPIC)
        self._condition = scope.condition("map")
        self._condition.waiting_for(f"a map on {self._topic}")
        self._files = MapFiles(scope, map_file, self._condition, self._accept)
        scope.on_close(lambda: self._accept(None))
        scope.subscribe(MapMessage, MAP_TOPIC, self._on_message, latched())

    def _on_message(self, message: MapMessage) -> None:
        try:
            received = map_from(message)
        except InputError as error:
            kept = "" if self.map is None else "; the previous map stays in use"
            self._condition.error(f"{self._topic}: {error}{kept}")
            return
        if (frame := frame_name(message.header.frame_id)) not in ("", self._global_frame):
            self._logger.warning(
                f"the map's frame is {frame}, and is taken for global_frame_id {self._global_frame}"
            )
        self._files.first.give_up()
        self._condition.ok(summary(received, self._topic))
        self._logger.info(f"received {self._condition.text}")
        self._accept(received)

    def _accept(self, accepted: OrientedPointMap | None) -> None:
        self.map = accepted
