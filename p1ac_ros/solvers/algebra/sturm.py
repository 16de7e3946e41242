"""The real roots of an octic: isolated with a Sturm sequence, then found by Newton's method."""

from typing import Any

from p1ac_ros.solvers.algebra.polynomials import Polynomial, substitute
from p1ac_ros.support.jit import inline, stack_floats, subroutine

DEGREE = 8

_COEFFICIENTS = DEGREE + 1
_CHAIN_SIZE = 3 * DEGREE

# Intervals are halved in u = x / (1 + |x|), which needs no bound on the roots.
_U_LIMIT = 1 - 1e-10
_U_RESOLUTION = 1e-13
_NEWTON_STEPS = 60
_NEWTON_TOLERANCE = 1e-7  # the error after such a step is about its square


@subroutine
def real_roots(p: Polynomial, roots: Any) -> int:
    """Write the distinct real roots of `p` to `roots`, and return their number."""
    chain = stack_floats(_CHAIN_SIZE)
    _build_chain(p, chain)
    low, changes_low = -_U_LIMIT, _sign_changes(chain, _from_unit(-_U_LIMIT))
    changes_last = _sign_changes(chain, _from_unit(_U_LIMIT))
    count = 0
    while changes_low > changes_last and count < DEGREE:
        high, changes_high = _U_LIMIT, changes_last
        while changes_low - changes_high > 1 and high - low > _U_RESOLUTION:
            middle = (low + high) / 2
            changes = _sign_changes(chain, _from_unit(middle))
            if changes >= changes_low:
                low = middle
            else:
                high, changes_high = middle, changes
        roots[count] = _bracketed_newton(p, _from_unit(low), _from_unit(high))
        count += 1
        low, changes_low = high, changes_high
    return count


@inline
def _from_unit(u: float) -> float:
    return u / (1 - abs(u))


@inline
def _to_unit(x: float) -> float:
    return x / (1 + abs(x))


@inline
def _build_chain(p: Polynomial, chain: Any) -> None:
    """With f_n of degree n, store (a, b, c) of f_n = (a x + b) f_{n-1} - c f_{n-2}, c > 0.

    Each f_n is scaled to a leading coefficient of +-1. The first triple is f_1 and f_0.
    """
    upper, lower = stack_floats(_COEFFICIENTS), stack_floats(_COEFFICIENTS)
    for i in range(DEGREE + 1):
        upper[i] = p[i] / p[DEGREE]
    for i in range(DEGREE):
        lower[i] = upper[i + 1] * (i + 1) / DEGREE
    for n in range(DEGREE, 1, -1):
        a = upper[n] * lower[n - 1]
        b = (upper[n - 1] - a * lower[n - 2]) * lower[n - 1]
        upper[0] = b * lower[0] - upper[0]
        for i in range(1, n - 1):
            upper[i] = a * lower[i - 1] + b * lower[i] - upper[i]
        c = abs(upper[n - 2])
        for i in range(n - 1):
            upper[i] /= c
        chain[3 * n - 3], chain[3 * n - 2], chain[3 * n - 1] = a, b, c
        upper, lower = lower, upper
    chain[0], chain[1], chain[2] = upper[1], upper[0], lower[0]


@inline
def _sign_changes(chain: Any, x: float) -> int:
    before, value = chain[2], chain[0] * x + chain[1]
    changes = int((before < 0) != (value < 0))
    for n in range(1, DEGREE):
        a, b, c = chain[3 * n], chain[3 * n + 1], chain[3 * n + 2]
        before, value = value, (a * x + b) * value - c * before
        changes += int((before < 0) != (value < 0))
    return changes


@inline
def _bracketed_newton(p: Polynomial, low: float, high: float) -> float:
    slope = (p[1], 2 * p[2], 3 * p[3], 4 * p[4], 5 * p[5], 6 * p[6], 7 * p[7], 8 * p[8])
    rising = substitute(p, (low,))[0] < 0
    x, longest = _from_unit((_to_unit(low) + _to_unit(high)) / 2), high - low
    for _ in range(_NEWTON_STEPS):
        value = substitute(p, (x,))[0]
        step = value / substitute(slope, (x,))[0]
        if abs(step) < _NEWTON_TOLERANCE * (1 + abs(x)):
            return x - step
        if (value < 0) == rising:
            low = x
        else:
            high = x
        if low < x - step < high and abs(step) < longest:
            x, longest = x - step, abs(step) / 2
        else:
            x, longest = _from_unit((_to_unit(low) + _to_unit(high)) / 2), high - low
    return x
