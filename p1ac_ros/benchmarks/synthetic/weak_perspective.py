"""Noise-free error as the query camera moves away from a small plane."""

import numpy as np
from matplotlib.figure import Figure

from p1ac_ros.benchmarks.synthetic.experiment import Experiment
from p1ac_ros.benchmarks.synthetic.measures import (
    error_columns,
    plot_lines,
    solver_errors,
)
from p1ac_ros.benchmarks.tables import Row
from p1ac_ros.simulation.problems import (
    distant_problems,
)
from p1ac_ros.support.progress import Progress

_SOLVERS = ("p1ac", "p3p")
_DISTANCES = (1.0, 10.0, 100.0, 1000.0, 10000.0)


def run(trials: int, figure: Figure, progress: Progress) -> list[Row]:
    rng = np.random.default_rng(0)
    rows: list[Row] = []
    for distance in progress(_DISTANCES, "weak perspective"):
        acs, truths = distant_problems(rng, trials, distance)
        for name in _SOLVERS:
            errors = error_columns(*solver_errors(name, acs, truths))
            rows.append({"distance": distance, "solver": name, **errors})
    columns = ("median_rotation_rad", "median_position")
    for axes, column in zip(figure.subplots(1, 2), columns, strict=True):
        plot_lines(axes, rows, "distance", column, "solver")
        axes.set_xscale("log")
    return rows


EXPERIMENT = Experiment(__doc__, run, quick_trials=1000, paper_trials=10_000)
