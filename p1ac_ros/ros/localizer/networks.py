"""Having the networks that the map needs loaded before its first frame."""

import time

from p1ac_ros.features.extractors import Extractors, load_extractors
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.ros.runtime.awaited_file import expanded
from p1ac_ros.ros.runtime.scope import Scope
from p1ac_ros.support.errors import InputError

_RETRY_PERIOD = 5.0

Kind = tuple[str, str]  # a feature type and a retrieval method


def kind_of(source: OrientedPointMap) -> Kind:
    return source.feature_type, source.retrieval_method


class Networks:
    """While they are held here, a new `Localizer` finds them loaded."""

    def __init__(self, scope: Scope, weights: str) -> None:
        self.weights = expanded(weights) if weights else None
        self._condition = scope.condition("features")
        self._kind: Kind | None = None  # the last that was tried
        self._held: Extractors | None = None
        self._retry_at = 0.0

    def are_ready(self, kind: Kind) -> bool:
        return kind == self._kind and self._held is not None

    def are_due(self, kind: Kind) -> bool:
        return kind != self._kind or (self._held is None and time.monotonic() > self._retry_at)

    def announce(self, kind: Kind) -> None:
        if kind != self._kind:  # an error stands while it is retried
            self._condition.waiting_for(f"{' and '.join(kind)} to load")

    def load(self, kind: Kind) -> Extractors | str:
        """Them, or why not. This alone runs on the worker thread."""
        try:
            return load_extractors(*kind, self.weights)
        except InputError as error:
            return str(error)
        except Exception as error:  # such as a GPU that is out of memory
            return f"{' and '.join(kind)} cannot be loaded: {error!r}"

    def accept(self, kind: Kind, loaded: Extractors | str) -> None:
        self._kind, self._retry_at = kind, time.monotonic() + _RETRY_PERIOD
        if isinstance(loaded, str):
            self._held = None
            self._condition.error(loaded)
        else:
            self._held = loaded
            self._condition.ok(" and ".join(kind))
