"""How functions become Numba kernels.

A `kernel` is called from Python. It has one signature, read from its annotations, so
`compile_kernels` can compile it ahead of the first frame and no argument can set off another
compilation later. An `inline` or `subroutine` function is called from kernels.
"""

import functools
import inspect
import threading
from collections.abc import Callable
from contextlib import closing
from typing import Any, TypeVar, cast, get_args

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from p1ac_ros.support.compiling.cached_kernel import KERNELS, CachedKernel
from p1ac_ros.support.compiling.pool import made_ready
from p1ac_ros.support.progress import Progress, counted, silently

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    # Sums may be reordered into vector lanes, but NaN and infinity keep their meaning.
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
}
_CALLED_FROM_KERNELS: dict[str, Any] = {"no_cpython_wrapper": True}
_SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean}
_compiling = threading.Lock()


def kernel(function: Function) -> Function:
    """Compile on first use. Arrays must be C-contiguous, and the kernel cannot write to them."""
    return _register(function, is_expected=True)


def optional_kernel(function: Function) -> Function:
    """A kernel that few runs need. `compile_kernels` leaves it out until it is `expect`ed."""
    return _register(function, is_expected=False)


def expect(function: Callable[..., Any]) -> None:
    """Have `compile_kernels` include this kernel from now on."""
    for each in KERNELS:
        each.is_expected |= each.function is getattr(function, "__wrapped__", None)


def inline(function: Function) -> Function:
    return cast(
        Function, numba.njit(forceinline=True, **_OPTIONS, **_CALLED_FROM_KERNELS)(function)
    )


def subroutine(function: Function) -> Function:
    """Its last digits differ between the process that compiles it and those that load it."""
    return cast(Function, numba.njit(**_OPTIONS, **_CALLED_FROM_KERNELS)(function))


def compile_kernels(progress: Progress = silently, *, optional_too: bool = False) -> None:
    """Compile, or load from Numba's cache, the kernels of the modules imported so far."""
    wanted = [each for each in KERNELS if each.is_expected or optional_too]
    with _compiling, closing(made_ready(wanted)) as ready:
        for _ in counted(progress, ready, len(wanted), "kernels (slow only the first time)"):
            pass


def _register(function: Function, is_expected: bool) -> Function:
    parameters = inspect.signature(function).parameters.values()
    signature = tuple(_numba_type(parameter.annotation) for parameter in parameters)
    KERNELS.append(cached := CachedKernel(function, signature, _OPTIONS, is_expected))

    @functools.wraps(function)
    def call(*arguments: object) -> object:
        return (cached.dispatcher or _at_first_call(cached))(*arguments)

    return cast(Function, call)


def _at_first_call(cached: CachedKernel) -> Any:
    """If one kernel is not in the cache, neither are the others, and together they take less."""
    if not cached.load():
        cached.is_expected = True
        compile_kernels()
    return cached.dispatcher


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
#: An array's first element. Handing a subroutine the array would count a reference each call.
#: Numba frees an array after the last use of its name, so the pointer must not outlive that.
pointer_to: Callable[[Any], Any] = intrinsic(_declare_pointer)
