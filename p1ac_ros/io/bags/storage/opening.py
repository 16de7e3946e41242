"""One file of a bag: through its index if it is whole, and else as far as it goes."""

import functools
import shutil
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import zstandard
from rosbags import rosbag1
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from p1ac_ros.io.bags.storage.scans import (
    MCAP_MAGIC,
    ROS1_MAGIC,
    SQLITE_MAGIC,
    ZSTD_MAGIC,
    Channel,
    CutOffError,
    Record,
    first_line,
    scan_mcap,
    scan_ros1,
    scan_sqlite,
    written_bytes,
)
from p1ac_ros.support.errors import InputError

# Images shrink tenfold at most, unless they are blank. A file of zeros would fill any disk.
_MAX_RATIO, _ANY_RATIO_BYTES = 200, 1 << 28
_BLOCK_BYTES = 1 << 15  # the block that meets damage is lost

_PAGE_BYTES = 4096


def readable(path: Path) -> Path:
    """The file itself, or a copy that lasts as long as the process."""
    with path.open("rb") as file:
        is_compressed = file.read(len(ZSTD_MAGIC)) == ZSTD_MAGIC
    if not (is_compressed or (_log_of(path).is_file() and _log_of(path).stat().st_size)):
        return path
    return _copy(path, is_compressed, version_of(path))


def version_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@functools.cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="p1ac_bag_")


@functools.cache
def _copy(path: Path, is_compressed: bool, _version: object) -> Path:
    copy = Path(tempfile.mkdtemp(dir=_folder().name), "copy")
    try:
        (_unpack if is_compressed else _apply_log)(path, copy)
    except OSError as error:
        raise InputError(
            f"{path}: must be unpacked into {tempfile.gettempdir()}, which failed: "
            f"{error.strerror}; set TMPDIR to a folder with room for it"
        ) from None
    return copy


def _unpack(path: Path, copy: Path) -> None:
    limit = max(_MAX_RATIO * path.stat().st_size, _ANY_RATIO_BYTES)
    # What comes before any damage is then read as a file that was cut off.
    with path.open("rb") as packed, copy.open("wb") as target, suppress(zstandard.ZstdError):
        reader = zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True)
        while block := reader.read(_BLOCK_BYTES):
            if target.write(block) and target.tell() > limit:
                raise InputError(
                    f"{path}: unpacks to over {_MAX_RATIO} times its size; "
                    "if it is sound, unpack it with zstd"
                )


def _log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-wal")


def _apply_log(path: Path, copy: Path) -> None:
    """SQLite's write-ahead log holds the last messages of a recorder that did not end."""
    shutil.copyfile(path, copy)
    shutil.copyfile(_log_of(path), _log_of(copy))
    with suppress(sqlite3.Error), closing(sqlite3.connect(copy)) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")


@dataclass(frozen=True)
class _Format:
    magic: bytes
    indexed: Callable[[Path], Any]  # rosbags' reader
    scan: Callable[[Path], Iterator[Record]]
    is_ros1: bool = False


# Not AnyReader, which refuses a bag for the definition of any message, even one never read.
_FORMATS = (
    _Format(MCAP_MAGIC, McapReader, scan_mcap),
    _Format(SQLITE_MAGIC, Sqlite3Reader, scan_sqlite),
    _Format(ROS1_MAGIC, rosbag1.Reader, scan_ros1, is_ros1=True),
)


@dataclass(frozen=True)
class BagFile:
    path: Path
    counts: Mapping[Channel, int]  # of those that have messages
    records: Callable[[Collection[Channel]], Iterator[Record]]
    is_plain: bool = False  # whole, indexed and not compressed
    damage: str = ""  # what was not read, in words


def open_file(path: Path, stack: ExitStack) -> BagFile:
    content = readable(path)
    with content.open("rb") as file:
        head = file.read(32)
    found = next((each for each in _FORMATS if head.startswith(each.magic)), None)
    if found is None:
        damage = "is not a bag, or is damaged from its start" if head else "is empty"
        return BagFile(path, {}, lambda _: iter(()), damage=damage)
    refusal = ""
    # SQLite opens a file whose last pages are zeros, and fails only when it gets to them.
    if written_bytes(content) > content.stat().st_size - _PAGE_BYTES:
        try:
            return replace(_indexed(path, found, content, stack), is_plain=content == path)
        except MemoryError:
            raise
        except Exception as error:  # of any kind, from rosbags, SQLite or a decompressor
            refusal = first_line(error)
    scanned = _scanned(path, found, content, version_of(content))
    if refusal and scanned.damage:
        return replace(scanned, damage=f"{scanned.damage}; its index cannot be used: {refusal}")
    return scanned


def _indexed(path: Path, found: _Format, content: Path, stack: ExitStack) -> BagFile:
    reader = found.indexed(content)
    reader.open()
    stack.callback(reader.close)
    if isinstance(reader, McapReader) and not reader.chunks:
        raise LookupError("without an index, rosbags refuses messages that are out of order")
    channels = {c.id: Channel(c.topic, c.msgtype, found.is_ros1) for c in reader.connections}
    counts: Counter[Channel] = Counter()
    for connection in reader.connections:  # a topic may have one for each publisher
        counts[channels[connection.id]] += connection.msgcount

    def records(wanted: Collection[Channel]) -> Iterator[Record]:
        chosen = [c for c in reader.connections if channels[c.id] in wanted]
        for connection, time_ns, data in reader.messages(chosen):
            yield Record(channels[connection.id], int(time_ns), bytes(data))

    return BagFile(path, +counts, records)


@functools.cache  # a command opens its bag several times
def _scanned(path: Path, found: _Format, content: Path, _version: object) -> BagFile:
    counts: Counter[Channel] = Counter()
    first_ns, last_ns, damage = None, 0, ""
    try:
        for channel, last_ns, _ in found.scan(content):
            counts[channel] += 1
            first_ns = last_ns if first_ns is None else first_ns
    except CutOffError as cut:
        damage = f"is damaged or cut off before its first message ({cut})"
        if first_ns is not None:
            damage = (
                f"is damaged or cut off after {counts.total():,} whole messages, which span "
                f"{(last_ns - first_ns) / 1e9:.1f} s and are read; up to {cut.lost_bytes:,} of its "
                f"{content.stat().st_size:,} bytes are not ({cut})"
            )

    def records(wanted: Collection[Channel]) -> Iterator[Record]:
        # A file that is still being recorded has more by now.
        scanned = zip(range(counts.total()), found.scan(content), strict=False)
        return (record for _, record in scanned if record.channel in wanted)

    return BagFile(path, counts, records, damage=damage)
