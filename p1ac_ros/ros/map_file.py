"""A node's `map_file`: loaded at once or, if it is missing or damaged, as soon as it is good."""

from collections.abc import Callable
from pathlib import Path

from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.ros.runtime.diagnostics import Condition
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.support.errors import InputError

MAP_TOPIC = "oriented_point_map"

_RETRY_PERIOD = 1.0


def load_map(path: str) -> OrientedPointMap:
    return OrientedPointMap.load(_expanded(path))


def summary(loaded: OrientedPointMap, source: str) -> str:
    return f"{len(loaded.views)} views and {len(loaded.positions)} points from {source}"


class MapFile:
    def __init__(
        self,
        scope: Scope,
        path: str,
        condition: Condition,
        on_loaded: Callable[[OrientedPointMap, str], None],
    ) -> None:
        self._path = path
        self._condition = condition
        self._on_loaded = on_loaded
        self._is_wanted = bool(path)
        self._version_tried: object = object()
        scope.every(_RETRY_PERIOD, self.try_loading)

    def try_loading(self) -> None:
        if not self._is_wanted or (version := self._version()) == self._version_tried:
            return
        self._version_tried = version
        try:
            loaded = load_map(self._path)
        except InputError as error:
            self._condition.error(error)
        else:
            self.give_up()
            self._on_loaded(loaded, self._path)

    def give_up(self) -> None:
        """A map has come from elsewhere, and this file must not replace it later."""
        self._is_wanted = False

    def _version(self) -> object:
        try:
            status = _expanded(self._path).stat()
        except OSError as error:
            return error.errno
        return status.st_ino, status.st_size, status.st_ctime_ns


def _expanded(path: str) -> Path:
    # No shell expands the tilde in a parameter file, or in `map:=~/room.p1map`.
    return Path(path).expanduser() if path.startswith("~/") else Path(path)
