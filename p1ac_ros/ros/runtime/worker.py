"""A thread for long jobs, so that the loop stays free for TF, diagnostics and services."""

import queue
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn, TypeVar

from p1ac_ros.ros.runtime.scope import Scope

Value = TypeVar("Value")

_PATIENCE = 1.0  # enough for a frame, but not for compiling the kernels


class Worker:
    """Runs jobs in order. Callbacks run in the loop, so they share its data without locks."""

    def __init__(self, scope: Scope) -> None:
        self._node = scope.node
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Callable[[Any], None]] | None]
        self._jobs = queue.SimpleQueue()
        self._callbacks: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._wake_up = self._node.create_guard_condition(self._call_back)
        self._closing = threading.Lock()
        self._is_closed = False
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()
        scope.on_close(self._close)

    def run(self, job: Callable[[], Value], then: Callable[[Value], None]) -> None:
        """`then` is not called once the scope has closed. What `job` raises, the loop does."""
        self._jobs.put((job, then))

    def _work(self) -> None:
        for job, then in iter(self._jobs.get, None):
            try:
                self._callbacks.put(partial(then, job()))
            except Exception as error:
                self._callbacks.put(partial(_raise, error))
            with self._closing:
                if not self._is_closed:
                    self._wake_up.trigger()

    def _call_back(self) -> None:
        while not (self._is_closed or self._callbacks.empty()):
            self._callbacks.get()()

    def _close(self) -> None:
        with self._closing:
            self._is_closed = True
        self._node.destroy_guard_condition(self._wake_up)
        self._jobs.put(None)
        self._thread.join(_PATIENCE)


def _raise(error: Exception) -> NoReturn:
    raise error
