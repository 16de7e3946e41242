"""Arithmetic on polynomials in one unknown, as tuples of coefficients from the constant up.

A tuple's length is part of its type, so each operation compiles to straight-line code for the
degrees at hand, and a solver can be written as its algebra reads.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import cgutils
from numba.extending import intrinsic

Polynomial = tuple[float, ...]


def _operation(length: Callable[[int, int], int], accumulate: Callable[..., None]) -> Any:
    """A Numba intrinsic on two polynomials. `accumulate` emits the result's coefficients."""

    def declare(_: Any, first: Any, second: Any) -> Any:
        result = numba.types.UniTuple(numba.float64, length(len(first), len(second)))

        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            coefficients = [context.get_constant(numba.float64, 0.0)] * len(result)
            a, b = (cgutils.unpack_tuple(builder, argument) for argument in arguments)
            accumulate(builder, coefficients, a, b)
            return context.make_tuple(builder, result, coefficients)

        return result(first, second), generate

    return intrinsic(declare)


def _emit_sum(builder: Any, result: list[Any], a: list[Any], b: list[Any]) -> None:
    result[: len(a)] = a
    for power, coefficient in enumerate(b):
        result[power] = builder.fadd(result[power], coefficient)


def _emit_difference(builder: Any, result: list[Any], a: list[Any], b: list[Any]) -> None:
    _emit_sum(builder, result, a, [builder.fneg(coefficient) for coefficient in b])


def _emit_product(builder: Any, result: list[Any], a: list[Any], b: list[Any]) -> None:
    for i, left in enumerate(a):
        for j, right in enumerate(b):
            result[i + j] = builder.fadd(result[i + j], builder.fmul(left, right))


def _emit_horner(builder: Any, result: list[Any], a: list[Any], b: list[Any]) -> None:
    result[0] = a[-1]
    for coefficient in reversed(a[:-1]):
        result[0] = builder.fadd(builder.fmul(result[0], b[0]), coefficient)


Operation = Callable[[Polynomial, Polynomial], Polynomial]

add: Operation = _operation(max, _emit_sum)
subtract: Operation = _operation(max, _emit_difference)
multiply: Operation = _operation(lambda m, n: m + n - 1, _emit_product)
#: `substitute(p, (x,))` is the constant polynomial (p(x),).
substitute: Operation = _operation(lambda _m, _n: 1, _emit_horner)
