"""Reading files with clear errors, and writing them whole or not at all."""

import codecs
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from p1ac_ros.support.errors import InputError

PathLike = str | os.PathLike[str]


def read_bytes(path: PathLike) -> bytes:
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path!r}: is not a file name: {error}") from None
    if not content:
        raise InputError(f"{path}: the file is empty")
    return content


def read_text(path: PathLike) -> str:
    """Read UTF-8, or UTF-16 where a byte-order mark says so."""
    content = read_bytes(path)
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: is not UTF-8 or UTF-16 text (byte {error.start})") from None


def check_writable(path: PathLike) -> None:
    """Refuse an output path now, before long work whose result it could not take."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path}: cannot be written: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"{path}: cannot be written: there is no folder {target.parent}")
    if not os.access(target if _is_stream(target) else target.parent, os.W_OK):
        raise InputError(f"{path}: cannot be written: permission denied")


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Write under a temporary name, which replaces `path` once the block has succeeded."""
    target = Path(path)
    try:
        if _is_stream(target):
            with target.open("wb") as stream:
                yield stream
        else:
            yield from _write_then_rename(target.resolve())
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def write_bytes(path: PathLike, content: bytes) -> None:
    with replacing(path) as stream:
        stream.write(content)


def write_text(path: PathLike, text: str) -> None:
    write_bytes(path, text.encode())


def make_folder(path: PathLike) -> None:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made a folder: {error.strerror}") from None


def _is_stream(target: Path) -> bool:
    # Renaming onto /dev/null or a pipe would destroy it.
    return target.is_char_device() or target.is_fifo()


def _write_then_rename(target: Path) -> Iterator[BinaryIO]:
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(target)
    finally:
        with suppress(OSError):
            temporary.unlink()
