"""Where slow work runs, how long it is awaited, and with how many threads."""

import contextlib
import functools
import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

Value = TypeVar("Value")

_NICENESS = 5  # more leaves the cores to the caller, and to every other process

_limiting = threading.Lock()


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


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, and only the thread that set it can lift it. So a block
    that begins within another thread's leaves it alone."""
    with ExitStack() as stack:
        if (pools := _pools()) and _limiting.acquire(blocking=False):
            stack.callback(_limiting.release)
            stack.enter_context(pools.limit(limits=1))
        yield


@functools.cache
def _pools() -> Any:
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # the nodes do without it: they set the limit before NumPy is loaded
        return None
    return ThreadpoolController().select(user_api="blas")
