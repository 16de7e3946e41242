"""Array types, and the check that outside arrays pass on their way in.

An alias ends in its number of dimensions. Kernels take their signatures from these aliases.
"""

from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from p1ac_ros.support.errors import InputError

Array = NDArray[Any]

Float1 = Annotated[Array, "float64", 1]
Float2 = Annotated[Array, "float64", 2]
Float3 = Annotated[Array, "float64", 3]
Float4 = Annotated[Array, "float64", 4]
Single1 = Annotated[Array, "float32", 1]
Single2 = Annotated[Array, "float32", 2]
Single3 = Annotated[Array, "float32", 3]
Index1 = Annotated[Array, "int64", 1]
Index2 = Annotated[Array, "int64", 2]
Mask1 = Annotated[Array, "bool", 1]
Mask2 = Annotated[Array, "bool", 2]
Byte1 = Annotated[Array, "uint8", 1]
Byte2 = Annotated[Array, "uint8", 2]


def checked_array(
    name: str, value: ArrayLike, dtype: DTypeLike, shape: tuple[int | None, ...]
) -> Array:
    """`value` as a contiguous array of `dtype`. None in `shape` stands for any length."""
    # The quick way, which every tracked frame takes.
    if (
        type(value) is np.ndarray
        and value.dtype == dtype
        and shape in (value.shape, (None, *value.shape[1:]))
        and value.ndim
    ):
        return np.ascontiguousarray(value)
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be a rectangular array of numbers") from None
    integral = np.dtype(dtype).kind in "iu"
    if array.size and array.dtype.kind not in ("iu" if integral else "iuf"):
        kind = "integers" if integral else "real numbers"
        raise InputError(f"{name} must hold {kind}, not {array.dtype}")
    if array.ndim != len(shape) or any(
        wanted not in (None, given) for wanted, given in zip(shape, array.shape, strict=True)
    ):
        expected = ", ".join("N" if length is None else str(length) for length in shape)
        comma = "," if len(shape) == 1 else ""
        raise InputError(f"{name} must have shape ({expected}{comma}), not {array.shape}")
    return np.ascontiguousarray(array, dtype=dtype)


def finite_array(
    name: str, value: ArrayLike, dtype: DTypeLike, shape: tuple[int | None, ...]
) -> Array:
    array = checked_array(name, value, dtype, shape)
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a value that is not finite")
    return array


def unit_rows(vectors: Array, out: Array | None = None) -> Array:
    """Scale along the last axis to length one; a zero vector stays zero."""
    lengths = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))[..., None]
    return np.asarray(np.divide(vectors, np.where(lengths > 0, lengths, 1), out=out))


def ranks_within(groups: Array, merit: Array | None = None) -> Index1:
    """Each row's place in its group, from 0 for the greatest merit. Ties keep their order."""
    order = np.lexsort((groups,) if merit is None else (-merit, groups))
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks


def rounded(values: Array, max_step: Array | float) -> Array:
    """To multiples of a power of two, which end in zero bits."""
    step = np.ldexp(0.5, np.frexp(max_step)[1])
    return np.asarray(np.rint(values / step) * step + 0.0)  # the sum turns -0 into 0
