"""A list that keeps its items in a temporary file, once they are too many for memory."""

import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

from p1ac_ros.support.errors import InputError

Item = TypeVar("Item")

_HELD_BYTES = 16_000_000


class Spool(Generic[Item]):
    """Use it from one thread."""

    def __init__(self, items: Iterable[Item] = ()) -> None:
        self._file, self._starts = tempfile.SpooledTemporaryFile(_HELD_BYTES), [0]  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        for item in items:
            self.append(item)

    def append(self, item: Item) -> None:
        with _naming_the_folder():
            self._file.seek(self._starts[-1])
            pickle.dump(item, self._file)
            self._file.flush()
        self._starts.append(self._file.tell())

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, number: int) -> Item:
        with _naming_the_folder():
            self._file.seek(self._starts[number])
            item: Item = pickle.load(self._file)
        return item

    def __iter__(self) -> Iterator[Item]:
        return map(self.__getitem__, range(len(self)))


@contextmanager
def _naming_the_folder() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{tempfile.gettempdir()}: cannot hold a temporary file: {error.strerror}; "
            "set TMPDIR to a folder with more room"
        ) from None
