"""Descriptors in a form that Deflate makes small, without loss.

Each byte becomes its index into a table of the values that occur. A point's observations look
alike, so each is stored as its difference from their mean, which is mostly -1, 0 or 1.
"""

import numpy as np
from scipy.sparse import csr_matrix

from p1ac_ros.support.arrays import Byte1, Byte2, Index1
from p1ac_ros.support.errors import InputError

#: With no more levels than this, two codes share a byte.
PACKED_LEVELS = 16

_COLUMNS_AT_ONCE = 8


def encode_descriptors(
    descriptors: Byte2, point: Index1, points: int
) -> tuple[Byte1, Byte2, Byte2]:
    """The levels, each point's codes, and each observation's differences from those."""
    occurs = np.zeros(256, bool)
    occurs[descriptors] = True
    levels = np.flatnonzero(occurs).astype(np.uint8)
    codes = (np.cumsum(occurs) - 1).astype(np.uint8)[descriptors]
    shares = 1 / np.bincount(point)[point]
    averaging = csr_matrix((shares, (point, np.arange(len(point)))), (points, len(point)))
    means = np.empty((points, codes.shape[1]), np.uint8)
    for first in range(0, codes.shape[1], _COLUMNS_AT_ONCE):
        columns = np.s_[:, first : first + _COLUMNS_AT_ONCE]
        means[columns] = np.rint(averaging @ codes[columns])
    codes -= means[point]
    if len(levels) <= PACKED_LEVELS:
        return levels, _packed(means), _packed(codes)
    return levels, means, codes


def decode_descriptors(levels: Byte1, means: Byte2, differences: Byte2, point: Index1) -> Byte2:
    if not 0 < len(levels) <= 256:
        raise InputError("descriptor_levels must hold from 1 to 256 values")
    if point.size and not 0 <= point.min() <= point.max() < len(means):
        raise InputError("an observation names a point that the map does not have")
    table, own_means = np.pad(levels, (0, 256 - len(levels)), "edge"), means[point]
    if len(levels) > PACKED_LEVELS:
        return np.asarray(table[own_means + differences])
    low, high = (own_means + differences) & 15, ((own_means & 240) + differences) & 240
    every_byte = np.arange(256)
    pairs = np.column_stack([table[every_byte & 15], table[every_byte >> 4]]).view(np.uint16)
    descriptors: Byte2 = pairs.ravel()[low | high].view(np.uint8)
    return descriptors


def _packed(codes: Byte2) -> Byte2:
    return np.asarray(codes[:, ::2] & 15 | codes[:, 1::2] << 4)
