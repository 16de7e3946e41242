"""Where the work on views and pairs runs: local threads, or an existing Dask cluster."""

import os
from collections import deque
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from p1ac_ros.mapping.cluster import cluster_executor
from p1ac_ros.support.progress import Progress

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

MAX_IN_FLIGHT = 64

_MAX_THREADS = 8


@contextmanager
def open_executor(dask_address: str | None = None) -> Iterator[Executor]:
    """The cluster whose scheduler has that address, or else threads of this process.

    OpenCV and the kernels release the GIL, and no thread outlives a build that is killed.
    """
    if dask_address is not None:
        with cluster_executor(dask_address) as executor:
            yield executor
    else:
        with ThreadPoolExecutor(min(_usable_cores(), _MAX_THREADS), "p1ac-map") as executor:
            yield executor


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
