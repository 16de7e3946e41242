"""Noise-free error at rotations near the identity, and at 180 degrees."""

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
    random_problems,
)
from p1ac_ros.support.progress import Progress

_SOLVERS = ("p1ac", "3q3", "linearized", "nullspace", "closed_form")
#: The label of each case, its rotation in degrees, and whether the camera has moved.
_CASES = (
    ("still", 0.0, False),
    *((f"{angle:g}", angle, True) for angle in (0.0, 0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 180.0)),
)


def run(trials: int, figure: Figure, progress: Progress) -> list[Row]:
    rng = np.random.default_rng(0)
    rows: list[Row] = []
    for label, angle_deg, moved in progress(_CASES, "near identity"):
        acs, truths = random_problems(rng, trials, angle_deg, moved)
        for name in _SOLVERS:
            errors = error_columns(*solver_errors(name, acs, truths))
            rows.append({"rotation_deg": label, "solver": name, **errors})
    shares, medians = figure.subplots(1, 2)
    plot_lines(shares, rows, "rotation_deg", "percent_exact", "solver", scale="linear")
    plot_lines(medians, rows, "rotation_deg", "median_rotation_rad", "solver")
    return rows


EXPERIMENT = Experiment(__doc__, run, quick_trials=500, paper_trials=10_000)
