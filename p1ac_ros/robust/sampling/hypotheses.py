"""From samples to poses in a problem's anchor frame."""

from typing import NamedTuple

import numpy as np

from p1ac_ros.geometry.linalg import chained, load_pose, store_pose
from p1ac_ros.robust.problem import Problem
from p1ac_ros.solvers.solver import AffineSolver, PointSolver
from p1ac_ros.support.arrays import Float3, Float4, Index1, Index2
from p1ac_ros.support.jit import kernel


class Hypotheses(NamedTuple):
    poses: Float3  # (H, 3, 4) query from anchor
    sample: Index1  # which of the batch's samples gave each
    slot: Index1  # and in which of the solver's slots


def hypothesize(
    problem: Problem, solver: AffineSolver | PointSolver, samples: Index2, fallback_angle: float
) -> Hypotheses:
    if isinstance(solver, PointSolver):
        chosen = problem.columns.T[samples]
        poses = solver.solve_all(*map(np.ascontiguousarray, (chosen[..., :3], chosen[..., 3:5])))
        reference = np.zeros(len(samples), np.int64)
    else:
        acs, rows = problem.acs, samples[:, 0]
        reference = problem.reference[rows]
        fields = [a.take(rows, axis=0) for a in (acs.x, acs.y, acs.affine, acs.depth, acs.normal)]
        fallback = (
            (problem.expected_angle[reference], fallback_angle) if solver.has_fallback else ()
        )
        poses = solver.solve_all(*fields, *fallback)
    return Hypotheses(*_gather(poses, reference, problem.reference_from_anchor))


@kernel
def _gather(
    query_from_reference: Float4, reference: Index1, reference_from_anchor: Float3
) -> tuple[Float3, Index1, Index1]:
    samples, slots = query_from_reference.shape[:2]
    poses, origin = np.empty((samples * slots, 3, 4)), np.empty((2, samples * slots), np.int64)
    count = 0
    for i in range(samples):
        inner = load_pose(reference_from_anchor[reference[i]])
        for slot in range(slots):
            if not np.isnan(query_from_reference[i, slot, 0, 0]):
                rotation, translation = chained(load_pose(query_from_reference[i, slot]), inner)
                store_pose(poses[count], rotation, translation)
                origin[0, count], origin[1, count] = i, slot
                count += 1
    return poses[:count], origin[0, :count], origin[1, :count]
