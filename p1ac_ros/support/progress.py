"""How long work in the library reports its progress, without knowing of terminals."""

from collections.abc import Collection, Iterable, Iterator
from typing import Protocol, TypeVar

Item = TypeVar("Item")


class Progress(Protocol):
    def __call__(self, items: Collection[Item], label: str, /) -> Iterable[Item]: ...


def silently(items: Collection[Item], _label: str, /) -> Iterable[Item]:
    return items


def counted(progress: Progress, items: Iterable[Item], expected: int, label: str) -> Iterator[Item]:
    """All of a stream whose length is only announced."""
    stream = iter(items)
    for _, item in zip(progress(range(expected), label), stream, strict=False):
        yield item
    yield from stream
