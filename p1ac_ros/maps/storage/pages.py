"""Pieces of a file that are read one at a time, each with a checksum of its own."""

import hashlib
import os
import weakref
from collections.abc import Mapping, Sequence
from typing import BinaryIO

import numpy as np

from p1ac_ros.support.arrays import Array, checked_array
from p1ac_ros.support.errors import InputError

#: Up to so many bytes are copied at once, and the file is let go. More takes longer to check.
HELD_BYTES = 32_000_000

_DIGEST_BYTES = 16


class Span:
    """Bytes of a file. They are not mapped: a mapped file that shrinks kills the process."""

    def __init__(self, stream: BinaryIO, start: int, size: int) -> None:
        self.size, self.is_held, self._start = size, size <= HELD_BYTES, start
        if self.is_held:
            stream.seek(start)
            self._content = stream.read(size)
        else:  # A descriptor keeps its file when another takes the name.
            self._descriptor = os.dup(stream.fileno())
            weakref.finalize(self, os.close, self._descriptor)

    def read(self, start: int, stop: int) -> bytes:
        if self.is_held:
            return self._content[start:stop]
        try:
            return os.pread(self._descriptor, stop - start, self._start + start)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None


class Pages:
    def __init__(self, span: Span, arrays: Mapping[str, Array], count: int) -> None:
        sizes = checked_array("page_size", arrays["page_size"], np.int64, (count,))
        if sizes.min() < 0 or sizes.sum(dtype=float) != span.size:
            raise InputError("the map is damaged: page_size does not add up to the pages")
        self._span, self._starts = span, np.append(0, np.cumsum(sizes))
        self._digests = checked_array(
            "page_sha256", arrays["page_sha256"], np.uint8, (count, _DIGEST_BYTES)
        )

    def __getitem__(self, number: int) -> bytes:
        page = self._span.read(*self._starts[number : number + 2].tolist())
        if _digest(page) != self._digests[number].tobytes():
            since = "" if self._span.is_held else ", perhaps since it was opened"
            raise InputError(f"the map was altered or damaged{since}: a checksum does not match")
        return page

    def check(self) -> None:
        for number in range(len(self._digests)):
            self[number]


def page_arrays(pages: Sequence[bytes]) -> dict[str, Array]:
    digests = np.frombuffer(b"".join(map(_digest, pages)), np.uint8)
    return {
        "page_size": np.array(list(map(len, pages)), np.int64),
        "page_sha256": digests.reshape(-1, _DIGEST_BYTES),
    }


def _digest(page: bytes) -> bytes:
    return hashlib.sha256(page).digest()[:_DIGEST_BYTES]
