"""Reading by position from a bag or a video, which can only be played from its start."""

from collections.abc import Callable, Generator
from typing import Generic, TypeVar

from p1ac_ros.support.errors import InputError

Item = TypeVar("Item")


class Cursor(Generic[Item]):
    """Holds one item at a time. Going forward is cheap; going back starts over."""

    def __init__(self, source: object, play: Callable[[], Generator[Item, None, None]]) -> None:
        self._source, self._play = source, play
        self._items = play()
        self._current: tuple[int, Item] | None = None

    def at(self, position: int) -> Item:
        if self._current is not None and position < self._current[0]:
            self._items.close()
            self._items, self._current = self._play(), None
        while self._current is None or self._current[0] < position:
            item = next(self._items, None)
            if item is None:
                raise InputError(f"{self._source}: has changed while it was being read")
            self._current = (0 if self._current is None else self._current[0] + 1, item)
        return self._current[1]
