"""From samples to poses of the rig in a problem's anchor frame."""

import math
from typing import NamedTuple

import numpy as np

from p1ac_ros.geometry.linalg import chained, inverse_pose, load_pose, store_pose
from p1ac_ros.robust.generalized import in_one_pinhole
from p1ac_ros.robust.problem import Problem
from p1ac_ros.solvers.solver import AffineSolver, PointSolver
from p1ac_ros.support.arrays import Float1, Float3, Float4, Index1, Index2
from p1ac_ros.support.jit import kernel

_ANCHOR = np.eye(4)[None, :3]


class Hypotheses(NamedTuple):
    poses: Float3  # (H, 3, 4) rig from anchor
    sample: Index1  # which of the batch's samples gave each
    slot: Index1  # and in which of the solver's slots


class Gravity(NamedTuple):
    """Unit vectors that point up, and the angle by which a pose may leave them apart."""

    in_map: Float1
    in_rig: Float1
    tolerance: float


def hypothesize(
    problem: Problem,
    solver: AffineSolver | PointSolver,
    samples: Index2,
    fallback_angle: float,
    gravity: Gravity | None = None,
) -> Hypotheses:
    if isinstance(solver, PointSolver):
        query_from_rig, y = in_one_pinhole(problem.columns, np.ascontiguousarray(samples))
        poses = solver.solve_all(np.ascontiguousarray(problem.columns[:3].T[samples]), y)
        own = np.arange(len(samples))
        found = _gather(poses, np.zeros_like(own), _ANCHOR, own, query_from_rig)
    else:
        acs, rows = problem.acs, samples[:, 0]
        frames = problem.frames.take(rows)
        fields = [a.take(rows, 0) for a in (acs.x, acs.y, acs.affine, acs.depth, acs.normal)]
        fallback = (
            (problem.expected_angle.take(frames), fallback_angle) if solver.has_fallback else ()
        )
        poses = solver.solve_all(*fields, *fallback)
        found = _gather(
            poses, frames, problem.reference_from_anchor, frames, problem.query_from_rig
        )
    if gravity is None:
        return Hypotheses(*found)
    up = found[0][:, :, :3] @ (gravity.in_map @ problem.map_from_anchor[:3, :3])
    is_upright = up @ gravity.in_rig > math.cos(gravity.tolerance)
    return Hypotheses(*(each[is_upright] for each in found))


@kernel
def _gather(
    query_from_reference: Float4,
    reference: Index1,
    reference_from_anchor: Float3,
    query: Index1,
    query_from_rig: Float3,
) -> tuple[Float3, Index1, Index1]:
    samples, slots = query_from_reference.shape[:2]
    poses, origin = np.empty((samples * slots, 3, 4)), np.empty((2, samples * slots), np.int64)
    count = 0
    for i in range(samples):
        inner = load_pose(reference_from_anchor[reference[i]])
        outer = inverse_pose(load_pose(query_from_rig[query[i]]))
        for slot in range(slots):
            if not np.isnan(query_from_reference[i, slot, 0, 0]):
                solved = load_pose(query_from_reference[i, slot])
                store_pose(poses[count], *chained(outer, chained(solved, inner)))
                origin[0, count], origin[1, count] = i, slot
                count += 1
    return poses[:count], origin[0, :count], origin[1, :count]
