"""A file that a parameter names: loaded at once or, if it is bad, as soon as it is good."""

from collections.abc import Callable
from pathlib import Path

from p1ac_ros.ros.runtime.diagnostics import Condition
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.support.errors import InputError

_RETRY_PERIOD = 1.0


class AwaitedFile:
    """Calls `load` with the path, and again whenever the file changes until that succeeds."""

    def __init__(
        self, scope: Scope, path: str, condition: Condition, load: Callable[[Path], None]
    ) -> None:
        self._path = expanded(path)
        self._condition, self._load = condition, load
        self._is_wanted = bool(path)
        self._version_tried: object = object()
        self._try_loading()
        if self._is_wanted:
            scope.every(_RETRY_PERIOD, self._try_loading)

    def give_up(self) -> None:
        """Something has come from elsewhere, and this file must not replace it later."""
        self._is_wanted = False

    def _try_loading(self) -> None:
        if not self._is_wanted or (version := self._version()) == self._version_tried:
            return
        self._version_tried = version
        try:
            self._load(self._path)
        except InputError as error:
            self._condition.error(error)
        else:
            self.give_up()

    def _version(self) -> object:
        try:
            status = self._path.stat()
        except OSError as error:
            return error.errno
        return status.st_ino, status.st_size, status.st_ctime_ns


def expanded(path: str) -> Path:
    # No shell expands the tilde in a parameter file, or in `map:=~/room.p1map`.
    return Path(path).expanduser() if path.startswith("~/") else Path(path)
