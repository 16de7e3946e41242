"""A process that compiles kernels into the cache, and runs none."""

import gc
import importlib
import os
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Connection

from p1ac_ros.support.compiling.cached_kernel import KERNELS, KNOWS_INTERNALS


def serve(descriptor: int) -> None:
    """Receives lists of kernels' names, and answers once for each name."""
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
