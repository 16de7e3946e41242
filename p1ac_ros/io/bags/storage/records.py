"""What a scan of a bag's file gives, and the pieces that the scans share."""

import bz2
import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, NamedTuple

import lz4.frame
import zstandard

#: Of a message or a chunk. A damaged length must not claim all memory.
MAX_RECORD_BYTES = 1 << 29
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_BLOCK_BYTES = 1 << 20


class Channel(NamedTuple):
    topic: str
    type: str  # as ROS 2 names it
    is_ros1: bool


class Record(NamedTuple):
    channel: Channel
    time_ns: int
    data: bytes


class CutOffError(Exception):
    """Ends a scan: the records so far were whole, and at most `lost_bytes` of the file are not."""

    def __init__(self, lost_bytes: int, cause: Exception) -> None:
        super().__init__(first_line(cause))
        self.lost_bytes = lost_bytes


def first_line(error: Exception) -> str:
    name = "it ends early" if isinstance(error, EOFError) else type(error).__name__
    return str(error).partition("\n")[0][:200] or name


def ros2_type(name: str) -> str:
    package, _, kind = name.rpartition("/")
    return name if "/" in package else f"{package}/msg/{kind}"


def written_bytes(path: Path) -> int:
    """Without the zeros at the file's end, which a power loss leaves in place of data."""
    with path.open("rb") as file:
        end = file.seek(0, os.SEEK_END)
        while end:
            start = file.seek(max(end - _BLOCK_BYTES, 0))
            if block := file.read(end - start).rstrip(b"\0"):
                return start + len(block)
            end = start
    return 0


class ByteReader:
    """Bytes up to `end`. `whole` is how far they have given whole records."""

    def __init__(self, stream: BinaryIO, end: int) -> None:
        self._stream, self._end, self.whole = stream, end, 0

    @classmethod
    def of(cls, content: bytes) -> "ByteReader":
        return cls(io.BytesIO(content), len(content))

    @property
    def left(self) -> int:
        return self._end - self._stream.tell()

    def take(self, count: int) -> bytes:
        if count > min(self.left, MAX_RECORD_BYTES):
            raise EOFError
        return self._stream.read(count)

    def take_up_to(self, count: int) -> bytes:
        return self.take(min(count, self.left))

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")

    def mark_whole(self, but_for: int = 0) -> None:
        self.whole = self._stream.tell() - but_for


def _zstd(packed: bytes, limit: int) -> bytes:
    reader, content = zstandard.ZstdDecompressor().stream_reader(packed), bytearray()
    while len(content) < limit and (block := reader.read(_BLOCK_BYTES)):
        content += block
    return bytes(content)


_UNPACKERS: dict[str, Callable[[bytes, int], bytes]] = {
    "": lambda packed, _: packed,
    "none": lambda packed, _: packed,
    "bz2": lambda packed, limit: bz2.BZ2Decompressor().decompress(packed, limit),
    "lz4": lambda packed, limit: lz4.frame.LZ4FrameDecompressor().decompress(packed, limit),
    "zstd": _zstd,
}


def unpacked(packed: bytes, compression: str) -> bytes:
    """As much as there is, if `packed` has lost its end."""
    if compression not in _UNPACKERS:
        raise ValueError(f"the compression {compression[:20]!r} is not supported")
    return _UNPACKERS[compression](packed, MAX_RECORD_BYTES)
