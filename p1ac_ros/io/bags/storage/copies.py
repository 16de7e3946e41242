"""Temporary copies of the files that cannot be read as they lie. A bag is never written to."""

import functools
import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from pathlib import Path

import zstandard

from p1ac_ros.io.bags.storage.records import ZSTD_MAGIC
from p1ac_ros.support.errors import InputError

# Images shrink tenfold at most, unless they are blank. A file of zeros would fill any disk.
_MAX_RATIO, _ANY_RATIO_BYTES = 200, 1 << 28
_BLOCK_BYTES = 1 << 15  # the block that meets damage is lost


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
