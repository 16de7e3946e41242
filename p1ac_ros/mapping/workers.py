"""Where the work on views and pairs runs: local threads, or an existing Dask cluster."""

import importlib
import logging
import os
from collections import deque
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import cv2

from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.progress import Progress

_CONNECT_SECONDS = 10
# A task carries its images on purpose, since the workers may not see our files.
_CONFIGURATION = {"distributed.admin.large-graph-warning-threshold": "2GB"}

_log = logging.getLogger(__name__)

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

MAX_IN_FLIGHT = 64

_MAX_THREADS = 8


@contextmanager
def cluster_executor(address: str) -> Iterator[Executor]:
    """Leaves the cluster running."""
    try:
        import dask
        import distributed
    except ImportError:
        raise InputError("a Dask cluster needs the extra: pip install 'p1ac_ros[dask]'") from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("the address of the Dask scheduler is empty")
    # It reports a lost scheduler with tracebacks, beside the error that is raised for it.
    logging.getLogger("distributed.utils").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(f"{address}: no Dask scheduler answers there ({error})") from None
    with client, dask.config.set(_CONFIGURATION):
        with blaming(address):
            _check_workers(client)
        try:
            yield client.get_executor(pure=False)
        except (distributed.KilledWorker, CancelledError) as error:
            cause = str(error) or "the scheduler is gone"
            raise InputError(f"{address}: the cluster gave up on the work: {cause}") from None


def _check_workers(client: Any) -> None:
    def installed_version() -> str:  # nested, so that it travels as code and needs no p1ac_ros
        try:
            return str(importlib.import_module("p1ac_ros").__version__)
        except (ImportError, AttributeError):
            return "none"

    ours, versions = installed_version(), client.run(installed_version)
    if not versions:
        _log.warning("the Dask cluster has no workers yet; waiting for one")
    for worker, version in versions.items():
        if version != ours:
            raise InputError(f"the worker {worker} needs p1ac_ros {ours}, but has {version}")


@contextmanager
def open_executor(dask_address: str | None = None) -> Iterator[Executor]:
    """The cluster whose scheduler has that address, or else threads of this process.

    OpenCV and the kernels release the GIL, and no thread outlives a build that is killed.
    """
    if dask_address is not None:
        with cluster_executor(dask_address) as executor:
            yield executor
        return
    # Ours fill their cores already, and OpenCV's would spin beside them while they wait for work.
    cores, before = _usable_cores(), cv2.getNumThreads()
    cv2.setNumThreads(1 if cores <= _MAX_THREADS else before)
    try:
        with ThreadPoolExecutor(min(cores, _MAX_THREADS), "p1ac-map") as executor:
            yield executor
    finally:
        cv2.setNumThreads(before)


@dataclass(frozen=True)
class Workers:
    executor: Executor
    progress: Progress

    def run(
        self,
        label: str,
        items: Collection[Item],
        prepare: Callable[[Item], Callable[[], Outcome]],
    ) -> list[Outcome]:
        """The outcome of each item's task, in order.

        `prepare` makes the task, in this thread and in the order of the items. The task may be
        pickled.
        """
        return list(self.each(label, items, prepare))

    def each(
        self,
        label: str,
        items: Collection[Item],
        prepare: Callable[[Item], Callable[[], Outcome]],
        in_flight: int = MAX_IN_FLIGHT,
    ) -> Iterator[Outcome]:
        """The same one by one, with at most `in_flight` tasks at a time."""
        waiting = deque(items)
        running: deque[Future[Outcome]] = deque()
        try:
            for _ in self.progress(items, label):
                while waiting and len(running) < in_flight:
                    running.append(self.executor.submit(prepare(waiting.popleft())))
                yield running.popleft().result()
        finally:
            for future in running:
                future.cancel()


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
