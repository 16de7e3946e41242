"""How long work in the library reports its progress, without knowing of terminals."""

from collections.abc import Collection, Iterable
from typing import Protocol, TypeVar

Item = TypeVar("Item")


class Progress(Protocol):
    def __call__(self, items: Collection[Item], label: str, /) -> Iterable[Item]: ...


def silently(items: Collection[Item], _label: str, /) -> Iterable[Item]:
    return items
