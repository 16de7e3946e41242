"""Arrays as bytes that Deflate makes small, without loss."""

import math
import zlib
from collections.abc import Iterable

import numpy as np

from p1ac_ros.features.local_features import DESCRIPTOR_SIZE
from p1ac_ros.support.arrays import Array, Byte1, Byte2
from p1ac_ros.support.errors import InputError

#: With no more levels than this, two codes share a byte.
PACKED_LEVELS = 16

_RAW_DEFLATE = -15


def narrowed(values: Array) -> Array:
    """In the narrowest type that holds every value exactly."""
    for dtype in (np.float16, np.float32):
        with np.errstate(over="ignore"):
            narrow = values.astype(dtype)
        if np.array_equal(narrow, values):
            return narrow
    return values


def encode_columns(*arrays: Array) -> bytes:
    """Each is the bytes a number, then every number's first byte, then every second, and so on.

    Like bytes of like numbers come together, and the zeros that rounding left cost nothing.
    """
    blocks = []
    for array in arrays:
        numbers = narrowed(array) if array.dtype.kind == "f" else array.astype(np.uint32)
        numbers = numbers.astype(numbers.dtype.newbyteorder("<")).ravel(order="F")
        first, *others = numbers.view(np.uint8).reshape(-1, numbers.itemsize).T
        blocks += [bytes([numbers.itemsize]) + first.tobytes(), *(o.tobytes() for o in others)]
    return _deflated(blocks)


def decode_columns(page: bytes, *columns: tuple[type, tuple[int, ...]]) -> list[Array]:
    """Each has the given type and shape, and is finite."""
    content = _inflated(page, sum(1 + 8 * math.prod(shape) for _, shape in columns))
    arrays: list[Array] = []
    for dtype, shape in columns:
        kind, widths = ("f", (2, 4, 8)) if np.dtype(dtype).kind == "f" else ("u", (4,))
        width, count = int(content[0]) if len(content) else 0, math.prod(shape)
        planes, content = content[1 : 1 + width * count], content[1 + width * count :]
        if width not in widths or len(planes) != width * count:
            raise _misfit()
        numbers = np.stack(list(planes.reshape(width, count)), axis=1).view(f"<{kind}{width}")
        with np.errstate(over="ignore", invalid="ignore"):
            arrays.append(np.ascontiguousarray(numbers.reshape(shape, order="F"), dtype))
        if not np.isfinite(arrays[-1]).all():
            raise InputError("the map is damaged: it holds a value that is not finite")
    if len(content):
        raise _misfit()
    return arrays


def encode_descriptors(descriptors: Byte2) -> bytes:
    """The values that occur, and each byte's index into them."""
    occurs = np.bincount(descriptors.ravel(), minlength=256) > 0
    occurs[0] |= not occurs.any()
    levels = np.flatnonzero(occurs).astype(np.uint8)
    codes: Byte2 = (np.cumsum(occurs) - 1).astype(np.uint8).take(descriptors)
    if len(levels) <= PACKED_LEVELS:
        codes = codes[:, ::2] | codes[:, 1::2] << 4
    content = bytes([len(levels) - 1]) + levels.tobytes() + codes.tobytes()
    return _deflated([content])


def decode_descriptors(page: bytes, count: int) -> Byte2:
    content = _inflated(page, 257 + count * DESCRIPTOR_SIZE)
    known = int(content[0]) + 1 if len(content) else 1
    width = DESCRIPTOR_SIZE // 2 if known <= PACKED_LEVELS else DESCRIPTOR_SIZE
    if len(content) != 1 + known + count * width:
        raise _misfit()
    return from_codes(content[1 : 1 + known], content[1 + known :].reshape(count, width))


def from_codes(levels: Byte1, codes: Byte2) -> Byte2:
    """A code beyond the levels stands for the last."""
    table = levels.take(np.arange(256), mode="clip")
    if len(levels) <= PACKED_LEVELS:
        every_byte = np.arange(256)
        pairs = np.column_stack([table[every_byte & 15], table[every_byte >> 4]])
        table = pairs.view(np.uint16).ravel()
    return table.take(codes).view(np.uint8)


def _deflated(blocks: Iterable[bytes]) -> bytes:
    """Each block gets a Huffman code of its own."""
    packer = zlib.compressobj(wbits=_RAW_DEFLATE, strategy=zlib.Z_FILTERED)
    parts = [packer.compress(block) + packer.flush(zlib.Z_BLOCK) for block in blocks]
    return b"".join([*parts, packer.flush()])


def _inflated(page: bytes, max_bytes: int) -> Byte1:
    unpacker = zlib.decompressobj(_RAW_DEFLATE)
    try:
        content = unpacker.decompress(page, max_bytes + 1)
    except zlib.error as error:
        raise InputError(f"the map is damaged ({error})") from None
    if not unpacker.eof:
        raise _misfit()
    return np.frombuffer(content, np.uint8)


def _misfit() -> InputError:
    return InputError("the map is damaged: a page does not have the size of its contents")
