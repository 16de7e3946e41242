"""Which correspondences are a pose's inliers."""

import math

import numpy as np

from p1ac_ros.geometry.linalg import load, load2, load_pose
from p1ac_ros.geometry.plane_warp import plane_warp
from p1ac_ros.robust.problem import NOWHERE, Problem, between_frames
from p1ac_ros.robust.scoring.reprojection import reprojection_errors, support
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1
from p1ac_ros.support.jit import optional_kernel


class InlierTest:
    """Tests the point and, unless `affine_threshold` is zero, the affine as well."""

    def __init__(self, problem: Problem, threshold: float, affine_threshold: float) -> None:
        self.problem, self.threshold = problem, threshold
        self._affine_threshold = affine_threshold
        self._quick_columns = problem.columns.astype(np.float32)

    def support(self, poses: Float3, threshold: float) -> Float1:
        """By the points alone, which is quick, and all that a rough pose can be held to."""
        return support(self._quick_columns, poses, threshold)

    def admitted(self, pose: Float2) -> Float2:
        """The problem's columns, with no y for those whose affine the pose does not explain."""
        problem, acs = self.problem, self.problem.acs
        if not self._affine_threshold:
            return problem.columns
        errors = affine_errors(
            acs.x,
            acs.affine,
            acs.depth,
            acs.normal,
            problem.frames,
            problem.reference_from_anchor,
            problem.query_from_rig,
            pose,
        )
        columns = problem.columns.copy()
        columns[3:5, ~(errors < self._affine_threshold)] = NOWHERE
        return columns

    def errors(self, pose: Float2) -> Float1:
        return reprojection_errors(self.admitted(pose), pose)

    def score(self, pose: Float2, threshold: float) -> float:
        quick = (
            self.admitted(pose).astype(np.float32)
            if self._affine_threshold
            else self._quick_columns
        )
        return float(support(quick, pose[None], threshold)[0])


@optional_kernel
def affine_errors(
    x: Float2,
    affine: Float3,
    depth: Float1,
    normal: Float2,
    frames: Index1,
    reference_from_anchor: Float3,
    query_from_rig: Float3,
    pose: Float2,
) -> Float1:
    """|A - J| / |J| in the Frobenius norm, where J is the affine that the pose predicts."""
    errors = np.empty(len(x))
    for i in range(len(x)):
        own = between_frames(load_pose(pose), reference_from_anchor, query_from_rig, frames[i])
        point = (depth[i] * x[i, 0], depth[i] * x[i, 1], depth[i])
        _, j = plane_warp(own, point, load(normal, i))
        a, difference, size = load2(affine, i), 0.0, 0.0
        for k in range(4):
            difference, size = difference + (a[k] - j[k]) ** 2, size + j[k] ** 2
        errors[i] = math.sqrt(difference / size)
    return errors
