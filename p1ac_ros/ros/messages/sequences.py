"""NumPy arrays as the unbounded arrays of messages."""

import array
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from p1ac_ros.support.arrays import Array
from p1ac_ros.support.errors import InputError


def flattened(values: Array, dtype: DTypeLike) -> "array.array[Any]":
    """rclpy copies an `array.array` as a block, and anything else element by element."""
    return array.array(np.dtype(dtype).char, values.astype(dtype, copy=False).tobytes())


def rows_of(message: object, field: str, *row_shape: int) -> Array:
    """A flattened field as an array of shape (N, *row_shape)."""
    values = np.asarray(getattr(message, field))
    try:
        return values.reshape(-1, *row_shape)
    except ValueError:
        shape = " x ".join(map(str, ("N", *row_shape)))
        raise InputError(f"{field} must hold {shape} numbers, not {len(values)}") from None
