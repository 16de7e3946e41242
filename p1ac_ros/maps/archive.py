"""The map file's container: a ZIP of .npy arrays, with a format version and no pickle."""

import io
import math
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from typing import BinaryIO

import numpy as np

from p1ac_ros.support.arrays import Array
from p1ac_ros.support.errors import InputError

FORMAT_VERSION = 1

_VERSION_KEY = "p1ac_map_version"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    EOFError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def write_archive(stream: BinaryIO, arrays: Mapping[str, Array]) -> None:
    with zipfile.ZipFile(stream, "w") as archive:
        for name, array in {_VERSION_KEY: np.array(FORMAT_VERSION), **arrays}.items():
            entry = zipfile.ZipInfo(f"{name}.npy")  # undated, so equal maps are equal files
            entry.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(entry, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


def read_archive(content: bytes) -> dict[str, Array]:
    """Every array by name. ZIP's CRC-32 is the checksum of each."""
    if not content.startswith(b"PK"):
        raise InputError("is not a p1ac map")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_version(archive)
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            return {name.removesuffix(".npy"): _read_array(archive, name) for name in names}
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"the map is damaged or cut short ({error})") from None


def _check_version(archive: zipfile.ZipFile) -> None:
    name = f"{_VERSION_KEY}.npy"
    if name not in archive.namelist():
        raise InputError("is not a p1ac map: it has no format version")
    version = _read_array(archive, name).item()
    if version != FORMAT_VERSION:
        raise InputError(
            f"the map has format version {version!r}, and this release reads version "
            f"{FORMAT_VERSION}; upgrade p1ac_ros"
        )


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    # Not np.load, which would allocate whatever size the header claims.
    content = archive.read(name)
    header = io.BytesIO(content)
    np.lib.format.read_magic(header)
    shape, by_columns, dtype = np.lib.format.read_array_header_1_0(header)
    values = np.frombuffer(content, dtype, math.prod(shape), header.tell())
    return values.reshape(shape, order="F" if by_columns else "C")
