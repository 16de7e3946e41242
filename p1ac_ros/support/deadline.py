"""How long to wait for work in another thread."""

import math
import threading
import time
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any


class Deadline:
    """It passes after some seconds, or as soon as any thread calls `expire`."""

    def __init__(self, seconds: float = math.inf) -> None:
        self._end = time.perf_counter() + seconds
        self._expired: Future[None] = Future()

    def expire(self) -> None:
        if not self._expired.done():
            self._expired.set_result(None)

    def wait_for(self, work: Future[Any]) -> bool:
        """Whether the work ended in time."""
        left = min(max(self._end - time.perf_counter(), 0.0), threading.TIMEOUT_MAX)
        wait((work, self._expired), left, FIRST_COMPLETED)
        return work.done()
