"""The minimal solvers by name, behind one call."""

import functools
import importlib
import math

import numpy as np

from p1ac_ros.geometry.correspondences import AffineCorrespondences
from p1ac_ros.solvers.solver import AffineSolver, PointSolver
from p1ac_ros.support.arrays import Float4
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.jit import expect

FALLBACK_ANGLE_DEG = 1.0

#: The module whose `SOLVER` has each name. Imported on demand, so only those in use compile.
SOLVERS = {
    "p1ac": "p1ac",
    "3q3": "three_quadrics",
    "linearized": "linearized",
    "nullspace": "nullspace",
    "closed_form": "closed_form",
    "dpr": "dpr",
    "ippe": "ippe",
    "p3p": "p3p",
    "ippe4": "ippe4",
}


@functools.cache
def solver_named(name: str) -> AffineSolver | PointSolver:
    if name not in SOLVERS:
        raise InputError(f"the solver must be one of {', '.join(SOLVERS)}, not {name!r}")
    solver: AffineSolver | PointSolver = importlib.import_module(
        f"p1ac_ros.solvers.{SOLVERS[name]}"
    ).SOLVER
    expect(solver.solve_all)
    return solver


def solve(acs: AffineCorrespondences, solver: str = "p1ac") -> Float4:
    """Every pose that each correspondence allows, with its point in front of the camera.

    Returns (N, K, 3, 4): [R|t] of the query from the reference. Unused slots are NaN.
    """
    chosen = solver_named(solver)
    if isinstance(chosen, PointSolver):
        raise InputError(
            f"{solver} takes {chosen.sample_size} points, so it works in estimate_pose only; "
            "solve expects a solver of one affine correspondence, such as p1ac"
        )
    arguments = (acs.x, acs.y, acs.affine, acs.depth, acs.normal)
    if not chosen.has_fallback:
        return chosen.solve_all(*arguments)
    return chosen.solve_all(*arguments, np.full(len(acs), np.nan), math.radians(FALLBACK_ANGLE_DEG))
