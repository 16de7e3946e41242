"""Numerical stability: the errors on noise-free problems."""

import numpy as np
from matplotlib.figure import Figure

from p1ac_ros.benchmarks.synthetic.experiment import Experiment
from p1ac_ros.benchmarks.synthetic.measures import (
    error_columns,
    solver_errors,
)
from p1ac_ros.benchmarks.tables import Row
from p1ac_ros.simulation.problems import (
    random_problems,
)
from p1ac_ros.support.progress import Progress

_SOLVERS = ("p3p", "p1ac", "3q3", "nullspace", "closed_form", "dpr", "ippe")
_BINS = np.arange(-17, 1.01, 0.25)


def run(trials: int, figure: Figure, progress: Progress) -> list[Row]:
    acs, truths = random_problems(np.random.default_rng(0), trials, each=3)
    panels, rows = figure.subplots(1, 2), []
    for name in progress(_SOLVERS, "stability"):
        errors = solver_errors(name, acs, truths)
        rows.append({"solver": name, **error_columns(*errors)})
        for axes, values, kind in zip(panels, errors, ("rotation", "position"), strict=True):
            exponents = np.log10(np.clip(values, 10 ** _BINS[0], 10 ** _BINS[-1]))
            axes.hist(exponents, _BINS, density=True, histtype="step", label=name)
            axes.set(xlabel=f"log10 of the {kind} error", ylabel="density")
    panels[0].legend()
    return rows


EXPERIMENT = Experiment(__doc__, run, quick_trials=2000, paper_trials=10_000)
