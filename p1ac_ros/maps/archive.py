"""The map file's container: a ZIP of .npy arrays, with a version, a checksum and no pickle."""

import hashlib
import io
import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from p1ac_ros.maps.limits import check_file_size, check_unpacked_size
from p1ac_ros.support.arrays import Array
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import PathLike

FORMAT_VERSION = 1

_VERSION, _CHECKSUM = "p1ac_map_version.npy", "sha256.npy"
_MAX_VERSION_BYTES = 1024
_DAMAGE = (
    zipfile.BadZipFile,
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


def pack_archive(arrays: Mapping[str, Array]) -> bytes:
    members = {_VERSION: _npy(np.array(FORMAT_VERSION, np.int64))}
    members |= {f"{name}.npy": _npy(array) for name, array in arrays.items()}
    members[_CHECKSUM] = _npy(np.frombuffer(_checksum(members), np.uint8))
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            # Undated, so that equal maps are equal files.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    check_file_size(stream.tell())
    check_unpacked_size(sum(map(len, members.values())), stream.tell())
    return stream.getvalue()


def read_archive(path: PathLike) -> dict[str, Array]:
    """Every array by name."""
    try:
        stream = Path(path).open("rb")  # noqa: SIM115
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    with stream:
        return _read(stream)


def _read(stream: BinaryIO) -> dict[str, Array]:
    try:
        size = stream.seek(0, io.SEEK_END)
        stream.seek(0)
        if stream.read(2) != b"PK":
            raise InputError("is not a p1ac map" if size else "the file is empty")
        check_file_size(size)
        with zipfile.ZipFile(stream) as archive:
            _check_version(archive)
            check_unpacked_size(sum(entry.file_size for entry in archive.infolist()), size)
            members = {entry.filename: _unpacked(archive, entry) for entry in archive.infolist()}
        if _CHECKSUM not in members:
            raise InputError("the map is damaged: it has no checksum")
        if _array(members.pop(_CHECKSUM)).tobytes() != _checksum(members):
            raise InputError("the map was altered or damaged: its checksum does not match")
        return {name.removesuffix(".npy"): _array(content) for name, content in members.items()}
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"the map is damaged or cut short ({error})") from None


def _check_version(archive: zipfile.ZipFile) -> None:
    if _VERSION not in archive.namelist() or (
        (entry := archive.getinfo(_VERSION)).file_size > _MAX_VERSION_BYTES
    ):
        raise InputError("is not a p1ac map: it has no format version")
    version = _array(_unpacked(archive, entry)).item()
    if version != FORMAT_VERSION:
        raise InputError(
            f"the map has format version {version!r}, and this release reads version "
            f"{FORMAT_VERSION}; upgrade p1ac_ros"
        )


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
