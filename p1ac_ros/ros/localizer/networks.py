"""Having the networks that the map needs loaded before its first frame."""

import math
import time
from functools import partial

from p1ac_ros.features.extractors import Extractors, load_extractors
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.ros.runtime.awaited_file import expanded
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.ros.runtime.worker import Worker
from p1ac_ros.support.errors import InputError

_FOLDER_RETRY_PERIOD, _DOWNLOAD_RETRY_PERIOD = 5.0, 60.0

_Kind = tuple[str, str]  # a feature type and a retrieval method


class Networks:
    """While they are held here, a new `Localizer` finds them loaded.

    Each kind loads on a thread of its own, so a download that stalls holds up no other map.
    """

    def __init__(self, scope: Scope, weights: str) -> None:
        self.weights = expanded(weights) if weights else None
        self._scope, self._condition = scope, scope.condition("features")
        self._wanted: _Kind | None = None
        self._held: Extractors | None = None
        self._due_at = math.inf
        self._workers: dict[_Kind, Worker] = {}

    def are_ready(self, source: OrientedPointMap) -> bool:
        return self._held is not None and _kind_of(source) == self._wanted

    def prepare(self, source: OrientedPointMap) -> None:
        """Start to load those of a new kind of map, or try again after a failure."""
        if (kind := _kind_of(source)) != self._wanted:
            self._wanted, self._held, self._due_at = kind, None, -math.inf
            self._condition.waiting_for(f"{' and '.join(kind)} to load")
        if time.monotonic() > self._due_at:
            self._due_at = math.inf
            if kind not in self._workers:
                self._workers[kind] = Worker(self._scope)
            self._workers[kind].run(partial(self._load, kind), partial(self._on_loaded, kind))

    def _load(self, kind: _Kind) -> Extractors | str:
        """Them, or why not. This alone runs on a worker's thread."""
        try:
            return load_extractors(*kind, self.weights)
        except InputError as error:
            return str(error)
        except Exception as error:  # such as a GPU that is out of memory
            return f"{' and '.join(kind)} cannot be loaded: {error!r}"

    def _on_loaded(self, kind: _Kind, loaded: Extractors | str) -> None:
        if kind != self._wanted or self._held is not None:
            return
        if isinstance(loaded, str):
            period = _FOLDER_RETRY_PERIOD if self.weights else _DOWNLOAD_RETRY_PERIOD
            self._due_at = time.monotonic() + period
            self._condition.error(loaded)
        else:
            self._held, self._due_at = loaded, math.inf
            self._condition.ok(" and ".join(kind))


def _kind_of(source: OrientedPointMap) -> _Kind:
    return source.feature_type, source.retrieval_method
