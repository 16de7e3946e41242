"""Small normal equations, solved inside kernels."""

import math
from typing import Any

from p1ac_ros.support.jit import inline

_DAMPING = 1e-9


@inline
def solve_normal_equations(system: Any, n: int, step: Any) -> float:
    """Write the `step` (n,) that minimizes |J step + r|^2, by Cholesky in place.

    `system` holds the lower triangle of [J r]^T [J r], in rows of n + 1. Returns the decrease in
    cost, which is not finite if the system is singular.
    """
    stride, decrease = n + 1, 0.0
    for a in range(n):
        diagonal = a * stride + a
        system[diagonal] *= 1 + _DAMPING
        for b in range(a, stride):
            value = system[b * stride + a]
            for k in range(a):
                value -= system[b * stride + k] * system[a * stride + k]
            system[b * stride + a] = math.sqrt(value) if a == b else value / system[diagonal]
        decrease += system[n * stride + a] ** 2
    for a in range(n - 1, -1, -1):
        value = -system[n * stride + a]
        for b in range(a + 1, n):
            value -= system[b * stride + a] * step[b]
        step[a] = value / system[a * stride + a]
    return decrease
