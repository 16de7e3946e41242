"""How functions become Numba kernels.

A `kernel` is called from Python. It has one signature, read from its annotations, so
`compile_kernels` can compile it ahead of the first frame and no argument can set off another
compilation later. An `inline` or `subroutine` function is called from kernels.
"""

import functools
import inspect
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, get_args

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from p1ac_ros.support.progress import Progress, silently

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Sums may be reordered into vector lanes, but NaN and infinity keep their meaning.
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
}
_CALLED_FROM_KERNELS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean}
_compilers: list[Callable[[], object]] = []


def kernel(function: Function) -> Function:
    """Compile on first use. Arrays must be C-contiguous, and the kernel cannot write to them."""

    @functools.cache
    def compiled() -> Any:
        parameters = inspect.signature(function).parameters.values()
        signature = tuple(_numba_type(parameter.annotation) for parameter in parameters)
        try:
            return numba.njit([signature], cache=True, **_OPTIONS)(function)
        except RuntimeError as error:
            if "no locator available" not in str(error):
                raise
        # Neither the install nor the home folder can be written to.
        numba.config.CACHE_DIR = _private_cache_folder()
        return numba.njit([signature], cache=True, **_OPTIONS)(function)

    @functools.wraps(function)
    def call(*arguments: object) -> object:
        return compiled()(*arguments)

    _compilers.append(compiled)
    return cast(Function, call)


def inline(function: Function) -> Function:
    return cast(
        Function, numba.njit(forceinline=True, **_OPTIONS, **_CALLED_FROM_KERNELS)(function)
    )


def subroutine(function: Function) -> Function:
    """Its last digits differ between the process that compiles it and those that load it."""
    return cast(Function, numba.njit(**_OPTIONS, **_CALLED_FROM_KERNELS)(function))


def compile_kernels(progress: Progress = silently) -> None:
    """Compile, or load from Numba's cache, every kernel of the modules imported so far."""
    for compile_one in progress(_compilers, "kernels (slow only the first time)"):
        compile_one()


def _private_cache_folder() -> str:
    """Numba's cache is pickled, so the folder must be one that nobody else can write to."""
    folder = Path(tempfile.gettempdir()) / f"p1ac_ros-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    is_private = status.st_uid == os.getuid() and not status.st_mode & 0o022
    return str(folder) if is_private else tempfile.mkdtemp(prefix=f"{folder.name}-")


def _numba_type(annotation: Any) -> Any:
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    _, dtype, dimensions = get_args(annotation)
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "C", readonly=True)


def _stack_allocator(element: Any) -> Any:
    def declare(_: Any, count: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
            stored = context.get_data_type(element)
            return cgutils.alloca_once(builder, stored, size=count.literal_value)

        return numba.types.CPointer(element)(count), generate

    return intrinsic(prefer_literal=True)(declare)


def _declare_offset(_: Any, pointer: Any, count: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, numba.int64), generate


def _declare_pointer(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return numba.types.CPointer(array.dtype)(array), generate


#: `stack_floats(8)[i]`: unchecked scratch space that lives until the calling function returns.
#: The size must be a constant. A heap array would cost a minimal solver a good part of its time.
stack_floats: Callable[[int], Any] = _stack_allocator(numba.float64)
stack_singles: Callable[[int], Any] = _stack_allocator(numba.float32)
stack_bytes: Callable[[int], Any] = _stack_allocator(numba.uint8)
stack_offsets: Callable[[int], Any] = _stack_allocator(numba.uint32)
#: `offset(scratch, 3)[0]` is `scratch[3]`.
offset: Callable[[Any, int], Any] = intrinsic(_declare_offset)
#: An argument's first element. Handing a subroutine the array would count a reference each call.
pointer_to: Callable[[Any], Any] = intrinsic(_declare_pointer)
