"""The map file's container: a ZIP of .npy arrays and pages, with a checksum and no pickle."""

import hashlib
import io
import math
import struct
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from p1ac_ros.maps.limits import check_file_size, check_unpacked_size
from p1ac_ros.maps.storage.pages import Span
from p1ac_ros.support.arrays import Array
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import PathLike

FORMAT_VERSION = 2

_VERSION, _CHECKSUM, _PAGES = "p1ac_map_version.npy", "sha256.npy", "pages"
_LOCAL_HEADER = struct.Struct("<26xHH")  # ends in the lengths of the name and the extra field
_MAX_VERSION_BYTES = 1024
_DAMAGE = (
    zipfile.BadZipFile,
    struct.error,
    zlib.error,
    tokenize.TokenError,
    EOFError,
    IndexError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


@dataclass(frozen=True, eq=False)
class Archive:
    version: int
    file_size: int
    arrays: dict[str, Array]
    pages: Span | None  # unread and unchecked


def pack_archive(arrays: Mapping[str, Array], pages: Sequence[bytes]) -> bytes:
    members = {_VERSION: _npy(np.array(FORMAT_VERSION, np.int64))}
    members |= {f"{name}.npy": _npy(array) for name, array in arrays.items()}
    members[_CHECKSUM] = _npy(np.frombuffer(_checksum(members), np.uint8))
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            # Undated, so that equal maps are equal files.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
        entry = zipfile.ZipInfo(_PAGES)
        entry.file_size = sum(map(len, pages))  # tells zipfile whether it needs 64 bits
        with archive.open(entry, "w") as member:
            member.writelines(pages)
    check_file_size(stream.tell())
    check_unpacked_size(sum(map(len, members.values())) + entry.file_size, stream.tell())
    return stream.getvalue()


def is_map_file(path: Path) -> bool:
    """Under any name, and even if it is damaged."""
    with suppress(OSError), path.open("rb") if path.is_file() else io.BytesIO() as stream:
        return path.suffix == ".p1map" or stream.read(4) == b"PK\x03\x04"
    return False


def read_archive(path: PathLike) -> Archive:
    try:
        stream = Path(path).open("rb")  # noqa: SIM115
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    with stream:
        return _read(stream)


def _read(stream: BinaryIO) -> Archive:
    try:
        size = stream.seek(0, io.SEEK_END)
        stream.seek(0)
        if stream.read(2) != b"PK":
            raise InputError("is not a p1ac map" if size else "the file is empty")
        check_file_size(size)
        with zipfile.ZipFile(stream) as archive:
            version, entries = _version(archive), {e.filename: e for e in archive.infolist()}
            check_unpacked_size(sum(entry.file_size for entry in entries.values()), size)
            pages = entries.pop(_PAGES, None) if version > 1 else None
            members = {name: _unpacked(archive, entry) for name, entry in entries.items()}
        if _CHECKSUM not in members:
            raise InputError("the map is damaged: it has no checksum")
        if _array(members.pop(_CHECKSUM)).tobytes() != _checksum(members):
            raise InputError("the map was altered or damaged: its checksum does not match")
        arrays = {name.removesuffix(".npy"): _array(content) for name, content in members.items()}
        return Archive(version, size, arrays, _span(stream, pages, size) if pages else None)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"the map is damaged or cut short ({error})") from None


def _version(archive: zipfile.ZipFile) -> int:
    if _VERSION not in archive.namelist() or (
        (entry := archive.getinfo(_VERSION)).file_size > _MAX_VERSION_BYTES
    ):
        raise InputError("is not a p1ac map: it has no format version")
    version = _array(_unpacked(archive, entry)).item()
    if version not in (1, FORMAT_VERSION):
        raise InputError(
            f"the map has format version {version!r}, and this release reads versions 1 to "
            f"{FORMAT_VERSION}; upgrade p1ac_ros"
        )
    return 1 if version == 1 else FORMAT_VERSION


def _span(stream: BinaryIO, entry: zipfile.ZipInfo, file_size: int) -> Span:
    if entry.compress_type != zipfile.ZIP_STORED:
        raise ValueError("its pages must be stored in the ZIP archive without compression")
    stream.seek(entry.header_offset)
    start = sum(_LOCAL_HEADER.unpack(stream.read(_LOCAL_HEADER.size))) + stream.tell()
    if start + entry.file_size > file_size:
        raise ValueError("its pages end after the file")
    return Span(stream, start, entry.file_size)


def _unpacked(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    # zipfile stops at the declared size only for these methods, and only if asked for that size.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{entry.filename!r} is not compressed with Deflate")
    with archive.open(entry) as member:
        return member.read(entry.file_size)


def _checksum(members: Mapping[str, bytes]) -> bytes:
    digest = hashlib.sha256()
    for name in sorted(members):
        digest.update(name.encode())
        digest.update(members[name])
    return digest.digest()


def _npy(array: Array) -> bytes:
    stream = io.BytesIO()
    np.lib.format.write_array(stream, array, version=(1, 0), allow_pickle=False)
    return stream.getvalue()


def _array(content: bytes) -> Array:
    # Not np.load, which would allocate whatever size the header claims.
    header = io.BytesIO(content)
    np.lib.format.read_magic(header)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of old spellings in the header
        shape, by_columns, dtype = np.lib.format.read_array_header_1_0(header)
    values = np.frombuffer(content, dtype, math.prod(shape), header.tell())
    return values.reshape(shape, order="F" if by_columns else "C")
