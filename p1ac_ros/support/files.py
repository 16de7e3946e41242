"""Reading files with clear errors, and writing them whole or not at all."""

import codecs
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from p1ac_ros.support.errors import InputError
from p1ac_ros.support.overwriting import TEXT, check_replaceable, kind_of_content, note_input

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 1_000_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_PLOT_FORMATS = ("png", "svg", "pdf")
_CHUNK_BYTES = 1 << 24


def read_bytes(path: PathLike, max_bytes: int) -> bytes:
    note_input(Path(path))
    try:
        with Path(path).open("rb") as stream:
            content = _read_at_most(stream, max_bytes)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path!r}: is not a file name: {error}") from None
    if content is None:
        raise InputError(f"{path}: is larger than the limit of {max_bytes:,} bytes")
    if not content:
        raise InputError(f"{path}: the file is empty")
    return content


def read_text(path: PathLike, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """UTF-8, UTF-16 or UTF-32, with every line ended by a line feed alone.

    Nothing tells one legacy code page from another, so their bytes stay as surrogate escapes.
    """
    content = read_bytes(path, max_bytes)
    encoding = _encoding_of(content)
    try:
        text = content.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: is damaged {encoding} text (byte {error.start})") from None
    # Files that were joined have a byte-order mark each, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if text.startswith("PK\x03\x04"):
        raise InputError(f"{path}: is a workbook or a ZIP archive; save it as CSV or plain text")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file: it holds NUL bytes")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def natural_order(path: Path) -> tuple[list[str | int], str]:
    """A key for the order that people mean: 9.jpg comes before 10.jpg."""
    parts = re.split(r"([0-9]+)", path.name.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], path.name


def check_writable(path: PathLike, kind: str = TEXT) -> None:
    """Refuse an output path now, before long work whose result it could not take."""
    target = Path(path)
    check_replaceable(target, kind)
    if target.is_dir():
        raise InputError(f"{path}: cannot be written: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"{path}: cannot be written: there is no folder {target.parent}")
    if not os.access(target if _is_stream(target) else target.parent, os.W_OK):
        raise InputError(f"{path}: cannot be written: permission denied")


def plot_format(path: PathLike) -> str:
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in _PLOT_FORMATS:
        raise InputError(f"{path}: a plot's name must end in one of .{', .'.join(_PLOT_FORMATS)}")
    return suffix


@contextmanager
def replacing(path: PathLike, kind: str) -> Iterator[BinaryIO]:
    """Write under a temporary name, which replaces `path` once the block has succeeded."""
    check_replaceable(target := Path(path), kind)
    try:
        if _is_stream(target):
            with target.open("wb") as stream:
                yield stream
        else:
            yield from _write_then_rename(target.resolve())
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def write_bytes(path: PathLike, content: bytes) -> None:
    with replacing(path, kind_of_content(content)) as stream:
        stream.write(content)


def write_text(path: PathLike, text: str) -> None:
    write_bytes(path, text.encode())


def make_folder(path: PathLike) -> None:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made a folder: {error.strerror}") from None


def _read_at_most(stream: BinaryIO, max_bytes: int) -> bytes | None:
    """None if there is more. A pipe or a device does not tell its size in advance."""
    size = os.fstat(stream.fileno()).st_size
    if size:
        return stream.read() if size <= max_bytes else None
    chunks = []
    while size <= max_bytes and (chunk := stream.read(_CHUNK_BYTES)):
        chunks.append(chunk)
        size += len(chunk)
    return b"".join(chunks) if size <= max_bytes else None


def _encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero in every other byte of plain letters and digits.
    even, odd = content[:200:2], content[1:200:2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return encoding
    return "utf-8"


def _is_stream(target: Path) -> bool:
    # Renaming onto /dev/null or a pipe would destroy it.
    return target.is_char_device() or target.is_fifo()


def _open_unnamed(folder: Path) -> BinaryIO | None:
    """A file that vanishes if the process is killed, where Linux and the file system offer that."""
    try:
        return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "r+b")
    except (AttributeError, OSError):
        return None


def _give_name(unnamed: BinaryIO, path: Path) -> None:
    try:
        # Python follows the link only if it is given a descriptor, which the full path overrides.
        os.link(f"/proc/self/fd/{unnamed.fileno()}", path, src_dir_fd=unnamed.fileno())
    except OSError:
        unnamed.seek(0)
        with path.open("xb") as copy:
            shutil.copyfileobj(unnamed, copy)
            copy.flush()
            os.fsync(copy.fileno())


def _write_then_rename(target: Path) -> Iterator[BinaryIO]:
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        unnamed = _open_unnamed(target.parent)
        with unnamed or temporary.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
            if unnamed:
                _give_name(unnamed, temporary)
        temporary.replace(target)
    finally:
        with suppress(OSError):
            temporary.unlink()
