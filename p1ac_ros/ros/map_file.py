"""The maps that a node loads from files: its `map_file`, and those asked for by `~/load_map`."""

from collections.abc import Callable
from pathlib import Path

from p1ac_ros.maps.oriented_point_map import OrientedPointMap, check_file_of, parts_of
from p1ac_ros.ros.runtime.awaited_file import AwaitedFile, expanded
from p1ac_ros.ros.runtime.diagnostics import Condition
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.srv import LoadMap
from p1ac_ros.support.errors import InputError

MAP_TOPIC = "oriented_point_map"


def summary(loaded: OrientedPointMap, source: object) -> str:
    known = parts_of(loaded).catalogue
    return f"{len(known.names)} views and {known.point_count} points from {source}"


class MapFiles:
    def __init__(
        self,
        scope: Scope,
        map_file: str,
        condition: Condition,
        on_loaded: Callable[[OrientedPointMap], None],
    ) -> None:
        self._condition, self._on_loaded = condition, on_loaded
        self._logger = scope.node.get_logger()
        self.first = AwaitedFile(scope, map_file, condition, self._load)
        scope.serve(LoadMap, "~/load_map", self._on_load_map)

    def _load(self, path: Path) -> None:
        loaded = OrientedPointMap.load(path)
        check_file_of(loaded)  # while the last good map is still there
        text = summary(loaded, path)
        self._on_loaded(loaded)
        self._condition.ok(text)
        self._logger.info(f"loaded {text}")

    def _on_load_map(
        self, request: LoadMap.Request, response: LoadMap.Response
    ) -> LoadMap.Response:
        try:
            if not request.map_file:
                raise InputError("the request names no map_file")
            self._load(expanded(request.map_file))
        except InputError as error:
            response.message = str(error)
            self._logger.error(response.message)
        else:
            self.first.give_up()
            response.success, response.message = True, self._condition.text
        return response
