"""Depth in Image and CompressedImage messages (REP 118). Any object with their fields will do."""

import struct
from typing import Any

import numpy as np

from p1ac_ros.io.images.encodings import raw_rows
from p1ac_ros.support.arrays import Array, Index1, Single2
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.images import AS_STORED, decode_image

_RAW_TYPES = {"16UC1": "u2", "mono16": "u2", "32FC1": "f4"}
_METRES_PER_UNIT = 0.001  # of integer depth
_HEADER = struct.Struct("<4xff")  # compressedDepth's A and B, in depth = A / (stored - B)
_RVL_SIZE = struct.Struct("<II")
_MAX_RVL_PIXELS = 2**25  # runs of zeros take no room, so the data's length sets no limit


def depth_from(message: Any) -> Single2:
    """Metres, and zero where the depth is unknown."""
    depth = _from_raw(message) if hasattr(message, "encoding") else _from_compressed(message)
    if depth.ndim != 2 or depth.dtype.str[1:] not in _RAW_TYPES.values():
        raise InputError("a depth image must have one channel, of 16-bit integers or of floats")
    with np.errstate(invalid="ignore"):
        metres = depth * _METRES_PER_UNIT if depth.dtype.kind == "u" else depth
        return np.where(np.isfinite(metres) & (metres > 0), metres, 0).astype(np.float32)


def _from_raw(message: Any) -> Array:
    if message.encoding not in _RAW_TYPES:
        raise InputError(f"the encoding {message.encoding!r} is not depth; expected 16UC1 or 32FC1")
    kind = np.dtype((">" if message.is_bigendian else "<") + _RAW_TYPES[message.encoding])
    return raw_rows(message, kind.itemsize).view(kind)


def _from_compressed(message: Any) -> Array:
    content = bytes(message.data)
    if "compressedDepth" not in message.format:  # the plain transport, set to PNG
        return decode_image(content, AS_STORED)
    if len(content) < _HEADER.size + _RVL_SIZE.size:
        raise InputError("the depth image is cut short")
    packed = content[_HEADER.size :]
    stored = _decode_rvl(packed) if "rvl" in message.format else decode_image(packed, AS_STORED)
    if not message.format.startswith("32FC1"):
        return stored
    a, b = _HEADER.unpack_from(content)
    with np.errstate(all="ignore"):
        return np.where(stored > 0, a / (stored.astype(np.float32) - b), 0).astype(np.float32)


def _decode_rvl(packed: bytes) -> Array:
    """Wilson's RVL: a count of zeros, a count of other pixels, their differences, and again."""
    width, height = _RVL_SIZE.unpack_from(packed)
    if not 0 < width * height <= _MAX_RVL_PIXELS:
        raise InputError(f"the depth image is damaged: it claims a size of {width}x{height}")
    numbers = _rvl_numbers(packed[_RVL_SIZE.size :])
    is_known, is_difference = np.zeros(width * height, bool), np.zeros(len(numbers), bool)
    pixel = read = 0
    while pixel < len(is_known) and read + 2 <= len(numbers):
        zeros, others = numbers[read : read + 2].tolist()
        is_known[pixel + zeros : pixel + zeros + others] = True
        is_difference[read + 2 : read + 2 + others] = True
        pixel, read = pixel + zeros + others, read + 2 + others
    if pixel != len(is_known) or read > len(numbers):
        raise InputError("the depth image is damaged or cut short")
    zigzag, depth = numbers[is_difference], np.zeros(width * height, np.uint16)
    depth[is_known] = np.cumsum((zigzag >> 1) ^ -(zigzag & 1))
    return depth.reshape(height, width)


def _rvl_numbers(packed: bytes) -> Index1:
    """Each nibble has three bits of a number, lowest first, and a flag that more will follow."""
    words = np.frombuffer(packed, "<u4", len(packed) // 4)
    nibbles = ((words[:, None] >> np.arange(28, -1, -4)) & 15).ravel()
    ends = np.flatnonzero(nibbles < 8) + 1
    lengths = np.diff(ends, prepend=0)
    if not len(ends) or lengths.max() > 11:  # more than 32 bits
        raise InputError("the depth image is damaged")
    starts = ends - lengths
    digits = np.arange(ends[-1]) - np.repeat(starts, lengths)
    return np.add.reduceat((nibbles[: ends[-1]] & 7) << (3 * digits), starts)
