"""The robust estimators, as choices of parts for the one loop in `ransac`."""

from collections.abc import Callable
from dataclasses import dataclass

from p1ac_ros.robust.problem import Problem
from p1ac_ros.robust.refinement.graph_cut import cut_and_refit
from p1ac_ros.robust.refinement.table import NonMinimalSteps
from p1ac_ros.robust.sampling.voting import modes
from p1ac_ros.robust.scoring.inlier_test import InlierTest
from p1ac_ros.support.arrays import Float2, Float3, Index1


@dataclass(frozen=True)
class Method:
    #: Whether a promising hypothesis grows to all its inliers before it competes.
    optimizes_locally: bool = True
    #: A further step for a pose that has become the best so far.
    improve: Callable[[InlierTest, NonMinimalSteps, Float2, int], Float2] | None = None
    #: Finds a batch's promising hypotheses, in place of scoring each against all points.
    elect: Callable[[Problem, Float3], Index1] | None = None
    batch: int = 32  # samples


METHODS = {
    "ransac": Method(optimizes_locally=False),
    "lo": Method(),
    "gc": Method(improve=cut_and_refit),
    "voting": Method(elect=modes, batch=2048),
}
