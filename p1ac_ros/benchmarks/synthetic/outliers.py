"""Error and time of RANSAC and LO-RANSAC against the outlier ratio."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from p1ac_ros.benchmarks.synthetic.experiment import Experiment
from p1ac_ros.benchmarks.synthetic.measures import (
    THRESHOLD,
    estimate_errors,
    plot_lines,
    timed,
)
from p1ac_ros.benchmarks.tables import Row
from p1ac_ros.robust.estimate import estimate_pose
from p1ac_ros.simulation.problems import (
    noisy_scene,
)
from p1ac_ros.support.progress import Progress

_RATIOS = [tenths / 10 for tenths in range(10)]
_CORRESPONDENCES = 1000
#: The paper's four, then our defaults: solver, method and non-minimal step.
_ESTIMATORS = (
    ("p1ac", "ransac", "none"),
    ("p3p", "ransac", "none"),
    ("p1ac", "lo", "epnp"),
    ("p3p", "lo", "epnp"),
    ("p1ac", "lo", "gauss_newton"),
)


def run(trials: int, figure: Figure, progress: Progress) -> list[Row]:
    rng, results = np.random.default_rng(0), np.empty((len(_RATIOS), trials, len(_ESTIMATORS), 3))
    _trial(np.random.default_rng(1), 0.0)  # compiles
    for step in progress(range(len(_RATIOS) * trials), "outliers"):
        results[divmod(step, trials)] = _trial(rng, _RATIOS[step // trials])
    rows: list[Row] = []
    for ratio, at_ratio in zip(_RATIOS, results, strict=True):
        for parts, own in zip(_ESTIMATORS, at_ratio.swapaxes(0, 1), strict=True):
            found = own[np.isfinite(own[:, 0])]
            position, rotation, _ = found.mean(axis=0) if len(found) else np.full(3, np.nan)
            rows.append(
                {
                    "outlier_ratio": ratio,
                    "estimator": " ".join(parts),
                    "percent_found": 100 * len(found) / trials,
                    "mean_rotation_deg": float(np.degrees(rotation)),
                    "mean_position": float(position),
                    "mean_milliseconds": 1000 * float(own[:, 2].mean()),
                }
            )
    columns = ("mean_rotation_deg", "mean_position", "mean_milliseconds")
    for axes, column in zip(figure.subplots(1, 3), columns, strict=True):
        plot_lines(axes, rows, "outlier_ratio", column, "estimator")
    return rows


def _trial(rng: np.random.Generator, ratio: float) -> list[tuple[float, float, float]]:
    acs, truth, _ = noisy_scene(rng, _CORRESPONDENCES, ratio)
    outcomes = []
    for solver, method, step in _ESTIMATORS:
        estimate, seconds = timed(
            partial(estimate_pose, acs, THRESHOLD, solver, method, refinement=step)
        )
        outcomes.append((*estimate_errors(estimate, truth), seconds))
    return outcomes


EXPERIMENT = Experiment(__doc__, run, quick_trials=10, paper_trials=10_000)
