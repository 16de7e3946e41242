"""The minimal solvers by name, behind one call."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.correspondences import AffineCorrespondences
from p1ac_ros.solvers import linearized, p1ac, three_quadrics
from p1ac_ros.support.arrays import Float1, Float4
from p1ac_ros.support.errors import InputError


@dataclass(frozen=True)
class Solver:
    solve_all: Callable[..., Float4]
    slot_names: tuple[str, ...]  # which solver's hypothesis each slot holds
    has_fallback: bool = False

    def __call__(
        self, acs: AffineCorrespondences, expected_angle: Float1, fallback_angle: float
    ) -> Float4:
        fallback = (expected_angle, fallback_angle) if self.has_fallback else ()
        return self.solve_all(acs.x, acs.y, acs.affine, acs.depth, acs.normal, *fallback)


_3Q3_SLOTS = ("3q3",) * three_quadrics.SLOTS

SOLVERS = {
    "p1ac": Solver(p1ac.solve_all, (*_3Q3_SLOTS, "linearized"), has_fallback=True),
    "3q3": Solver(three_quadrics.solve_all, _3Q3_SLOTS),
    "linearized": Solver(linearized.solve_all, ("linearized",)),
}


def solver_named(name: str) -> Solver:
    if name not in SOLVERS:
        raise InputError(f"the solver must be one of {', '.join(SOLVERS)}, not {name!r}")
    return SOLVERS[name]


def solve(acs: AffineCorrespondences, solver: str = "p1ac") -> Float4:
    """Every pose that each correspondence allows, with its point in front of the camera.

    Returns (N, K, 3, 4): [R|t] of the query from the reference. Unused slots are NaN.
    """
    unknown = np.full(len(acs), np.nan)
    return solver_named(solver)(acs, unknown, math.radians(p1ac.FALLBACK_ANGLE_DEG))
