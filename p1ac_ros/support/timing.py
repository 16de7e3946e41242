"""Where a frame's time goes. Code marks its stages with `timed`, and a benchmark measures them."""

import functools
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

_seconds: ContextVar[dict[str, float] | None] = ContextVar("stage_seconds", default=None)


@contextmanager
def stage_seconds() -> Iterator[dict[str, float]]:
    """The time that this thread spends in each stage meanwhile, in the order of their first use."""
    seconds: dict[str, float] = defaultdict(float)
    outer = _seconds.set(seconds)
    try:
        yield seconds
    finally:
        _seconds.reset(outer)


def timed(stage: str) -> Callable[[Callable[Arguments, Value]], Callable[Arguments, Value]]:
    """Book a function's time to `stage`, including that of any stages that it calls."""

    def decorate(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
        @functools.wraps(function)
        def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
            if (seconds := _seconds.get()) is None:
                return function(*arguments, **keywords)
            measuring, start = _seconds.set(None), time.perf_counter()
            try:
                return function(*arguments, **keywords)
            finally:
                seconds[stage] += time.perf_counter() - start
                _seconds.reset(measuring)

        return call

    return decorate
