"""Where slow work runs: at once, or behind the caller."""

import contextlib
import os
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar

Value = TypeVar("Value")

_NICENESS = 5  # more leaves the cores to the caller, and to every other process


class Immediate(Executor):
    def submit(self, fn: Callable[..., Value], /, *args: Any, **kwargs: Any) -> Future[Value]:
        future: Future[Value] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


def background_thread() -> Executor:
    return ThreadPoolExecutor(1, "p1ac_search", _lower_priority)


def _lower_priority() -> None:
    """On Linux, a niceness belongs to one thread."""
    with contextlib.suppress(OSError):
        thread = threading.get_native_id()
        os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, thread) + _NICENESS)
