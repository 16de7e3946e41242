"""Compiling in child processes, which leave the kernels in the cache.

Numba compiles on one core, holds the GIL meanwhile, and never gives its memory back.
"""

import gc
import importlib
import os
import subprocess
import sys
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing, suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any

import numba

from p1ac_ros.support.compiling.cached_kernel import KERNELS, KNOWS_INTERNALS, CachedKernel

# Each takes about 300 MB. More gain little, since each compiles the common helpers for itself.
_MAX_WORKERS = 4
_WORKER = """
import sys
sys.path[:] = sys.argv[2:]
from p1ac_ros.support.compiling.pool import serve
serve(int(sys.argv[1]))
"""


def made_ready(kernels: Sequence[CachedKernel]) -> Generator[CachedKernel, None, None]:
    """Each kernel once, as it becomes ready."""
    missing = []
    for kernel in kernels:
        if kernel.load():
            yield kernel
        else:
            missing.append(kernel)
    if missing and sys.executable and not hasattr(sys, "frozen"):
        with closing(_compiled_by_workers(missing)) as compiled:
            for kernel in compiled:
                if kernel.load():
                    missing.remove(kernel)
                    yield kernel
    # What a worker could not do is done here, where its error reaches the caller.
    for kernel in missing:
        kernel.ready()
        yield kernel


def _compiled_by_workers(kernels: Sequence[CachedKernel]) -> Generator[CachedKernel, None, None]:
    batches = deque(_batches(kernels))
    with ExitStack() as stack:
        in_hand: dict[Any, deque[CachedKernel]] = {}

        def hand_out(worker: Connection) -> None:
            if batches:
                in_hand[worker] = deque(batch := batches.popleft())
                with suppress(OSError):  # its end shows when it is read
                    worker.send([kernel.name for kernel in batch])

        with suppress(OSError):
            for _ in range(min(numba.config.NUMBA_NUM_THREADS, _MAX_WORKERS, len(batches))):
                hand_out(_start_worker(stack))
        while in_hand:
            worker: Any = wait(in_hand)[0]
            batch = in_hand.pop(worker)
            try:
                worker.recv()
            except (EOFError, OSError):
                continue
            done = batch.popleft()
            if batch:
                in_hand[worker] = batch
            else:
                hand_out(worker)
            yield done


def _start_worker(stack: ExitStack) -> Connection:
    ours, theirs = Pipe()
    stack.enter_context(ours)
    variables = {"OPENBLAS_NUM_THREADS": "1", "NUMBA_CACHE_DIR": numba.config.CACHE_DIR}
    with theirs:
        # Not a fork, which threads would not survive, nor multiprocessing's spawn, which would
        # run the caller's script again.
        process = subprocess.Popen(
            [sys.executable, "-c", _WORKER, str(theirs.fileno()), *map(str, sys.path)],
            env=os.environ | variables,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            start_new_session=True,  # Ctrl-C is for this process, which then ends them
        )
    stack.enter_context(process)
    stack.callback(process.kill)
    return ours


def _batches(kernels: Sequence[CachedKernel]) -> list[list[CachedKernel]]:
    """The kernels of a folder share helpers. The most code goes first, so that all end together."""
    by_folder = defaultdict(list)
    for kernel in kernels:
        by_folder[kernel.function.__module__.rpartition(".")[0]].append(kernel)
    return sorted(
        by_folder.values(), key=lambda batch: -_code_size([each.function for each in batch])
    )


def _code_size(functions: list[Callable[..., Any]]) -> int:
    """With that of the helpers that they call."""
    for function in functions:
        for name in function.__code__.co_names:
            helper = getattr(function.__globals__.get(name), "py_func", None)
            if helper is not None and helper not in functions:
                functions.append(helper)
    return sum(len(function.__code__.co_code) for function in functions)


def serve(descriptor: int) -> None:
    """A worker's life. It receives lists of kernels' names, and answers once for each name."""
    threading.Thread(target=_end_with_parent, daemon=True).start()
    gc.disable()
    sys.executable = ""  # no workers of its own, should a module call a kernel as it is imported
    if KNOWS_INTERNALS:
        from p1ac_ros.support.compiling.shortcuts import take_shortcuts

        take_shortcuts()
    parent = Connection(descriptor)
    while True:
        for name in parent.recv():
            with suppress(Exception):  # the parent then tries for itself
                importlib.import_module(name.partition(":")[0])
                next(kernel for kernel in KERNELS if kernel.name == name).ready()
            parent.send(None)
            # Left to itself, the collector would go through all that Numba keeps again and again.
            gc.collect()
            gc.freeze()


def _end_with_parent() -> None:
    sys.stdin.buffer.read()
    os._exit(0)
