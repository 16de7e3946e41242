"""`estimate_pose`: robust estimation from correspondences to one reference view."""

import functools
import math
from dataclasses import dataclass

from p1ac_ros.geometry.correspondences import AffineCorrespondences
from p1ac_ros.geometry.poses import invert
from p1ac_ros.robust.problem import Problem
from p1ac_ros.robust.ransac import find_consensus
from p1ac_ros.robust.settings import EstimationSettings
from p1ac_ros.support.arrays import Float2, Mask1
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.settings import checked_group


@dataclass(frozen=True, eq=False)
class Estimate:
    query_from_reference: Float2  # 4x4
    inliers: Mask1  # (N,)
    #: 6x6: the query camera's position in the reference frame, then rotations about its axes.
    covariance: Float2
    #: The minimal solver whose hypothesis won, such as "3q3" or "linearized".
    solver: str


def estimate_pose(
    acs: AffineCorrespondences,
    threshold: float,
    solver: str = "p1ac",
    method: str = "lo",
    seed: int = 0,
    *,
    sampler: str = "auto",
    refinement: str = "gauss_newton",
    affine_threshold: float = 0.0,
) -> Estimate | None:
    """The query's pose, or None if no more correspondences agree on one than would by chance.

    `threshold` bounds an inlier's reprojection error in normalized units: pixels over the focal
    length. `affine_threshold`, unless zero, bounds the relative error of its affine too. The
    `prosac` sampler takes the rows to be in order of quality, best first. The same seed gives the
    same result. docs/library.md lists the names.
    """
    if not 0 < threshold < math.inf:
        raise InputError(f"the threshold must be positive and finite, not {threshold!r}")
    settings = _checked(solver, method, sampler, refinement, affine_threshold, seed)
    consensus = find_consensus(Problem.of_one_view(acs), float(threshold), settings)
    if consensus is None:
        return None
    query_from_reference = invert(consensus.map_from_camera)
    return Estimate(query_from_reference, consensus.inliers, consensus.covariance, consensus.solver)


@functools.lru_cache(maxsize=16, typed=True)
def _checked(
    solver: str, method: str, sampler: str, refinement: str, affine_threshold: float, seed: int
) -> EstimationSettings:
    given = EstimationSettings(solver, method, sampler, refinement, affine_threshold, seed=seed)
    return checked_group(given)
