"""LO-RANSAC over one-correspondence hypotheses.

The loop is Python and works a batch of samples at a time, so that each step is one kernel call.
"""

import math
from dataclasses import dataclass

import numpy as np

from p1ac_ros.geometry.correspondences import subset
from p1ac_ros.geometry.poses import invert, rigid, straightened
from p1ac_ros.robust.chance import is_significant
from p1ac_ros.robust.problem import Problem
from p1ac_ros.robust.refinement import ROUGH_FACTOR, covariance_in_map, optimize_locally, refine
from p1ac_ros.robust.scoring import reprojection_errors, support
from p1ac_ros.robust.settings import EstimationSettings
from p1ac_ros.solvers.table import solver_named
from p1ac_ros.support.arrays import Float1, Float2, Mask1

_BATCH = 32
_MAX_SAMPLES = 10_000
_CONFIDENCE = 0.999
# An inlier's affine may be too rough for its hypothesis to lead to the pose.
_USEFUL_SHARE_OF_INLIERS = 0.25


@dataclass(frozen=True, eq=False)
class Consensus:
    map_from_camera: Float2
    covariance: Float2  # as `covariance_in_map` gives it
    inliers: Mask1
    errors: Float1  # of every correspondence, in normalized units
    solver: str  # whose hypothesis led to the pose


def find_consensus(
    problem: Problem, threshold: float, settings: EstimationSettings
) -> Consensus | None:
    """The pose that most correspondences fit, or None if no more fit than would by chance."""
    count = len(problem.acs)
    solver, fallback_angle = (
        solver_named(settings.solver),
        math.radians(settings.fallback_angle_deg),
    )
    columns = problem.columns
    quick_columns = columns.astype(np.float32)
    order = np.random.default_rng(settings.seed).permutation(count)
    best_score, best_pose, winner = 0.0, None, ""
    drawn, needed = 0, min(count, _MAX_SAMPLES)
    while drawn < needed:
        rows = order[drawn : drawn + _BATCH]
        drawn += len(rows)
        expected_angle = problem.expected_angle[problem.reference[rows]]
        solutions = solver(subset(problem.acs, rows), expected_angle, fallback_angle)
        hypotheses, slots = problem.in_anchor_frame(solutions, rows)
        if not len(hypotheses):
            continue
        leader = support(quick_columns, hypotheses, ROUGH_FACTOR * threshold).argmax()
        pose = optimize_locally(columns, hypotheses[leader], threshold)
        score = support(quick_columns, pose[None], threshold)[0]
        if score > best_score:
            best_score, best_pose, winner = score, pose, solver.slot_names[slots[leader]]
            inliers = np.count_nonzero(reprojection_errors(columns, pose) < threshold)
            needed = min(needed, _samples_needed(inliers / count))
    return None if best_pose is None else _finish(problem, best_pose, threshold, winner)


def _samples_needed(inlier_ratio: float) -> int:
    useful = max(inlier_ratio * _USEFUL_SHARE_OF_INLIERS, 1e-9)
    return math.ceil(math.log1p(-_CONFIDENCE) / math.log1p(-useful))


def _finish(problem: Problem, pose: Float2, threshold: float, winner: str) -> Consensus | None:
    refined = refine(problem.columns, pose, threshold)
    if refined is None:
        return None
    pose, step_covariance = refined
    errors = reprojection_errors(problem.columns, pose)
    inliers = errors < threshold
    if not is_significant(int(np.count_nonzero(inliers)), problem.acs.y, threshold):
        return None
    # The pose becomes the next frame's reference, where its rounding error would be tripled.
    map_from_camera = straightened(problem.map_from_anchor @ invert(rigid(pose[:, :3], pose[:, 3])))
    covariance = covariance_in_map(step_covariance, map_from_camera)
    return Consensus(map_from_camera, covariance, inliers, errors, winner)
