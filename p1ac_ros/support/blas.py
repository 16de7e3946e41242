"""Our matrices are small, and on a busy machine BLAS's threads mostly wait for each other."""

import functools
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_limiting = threading.Lock()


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
