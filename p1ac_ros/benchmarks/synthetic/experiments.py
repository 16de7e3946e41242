"""The table of the synthetic experiments."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure

from p1ac_ros.benchmarks.synthetic import estimators, solvers
from p1ac_ros.benchmarks.tables import Row
from p1ac_ros.support.progress import Progress


class Experiment(NamedTuple):
    #: Takes the number of trials at each setting, draws on the figure, and returns the table.
    #: Its docstring is the command's help.
    run: Callable[[int, Figure, Progress], list[Row]]
    quick_trials: int
    paper_trials: int


EXPERIMENTS = {
    "stability": Experiment(solvers.stability, 2000, 10_000),
    "skew": Experiment(solvers.skew, 20_000, 1_000_000),
    "timings": Experiment(solvers.timings, 1000, 10_000),
    "noise": Experiment(solvers.noise, 200, 1000),
    "outliers": Experiment(estimators.outliers, 10, 10_000),
    "weak-perspective": Experiment(solvers.weak_perspective, 1000, 10_000),
    "near-identity": Experiment(solvers.near_identity, 500, 10_000),
    "poselib": Experiment(estimators.poselib, 10, 200),
    "scaling": Experiment(estimators.scaling, 3, 21),
}
