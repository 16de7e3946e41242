"""Rotation error against the skew of the affine, without noise."""

import itertools

import numpy as np
from matplotlib.figure import Figure

from p1ac_ros.benchmarks.synthetic.experiment import Experiment
from p1ac_ros.benchmarks.synthetic.measures import (
    solver_errors,
)
from p1ac_ros.benchmarks.tables import Row
from p1ac_ros.simulation.problems import (
    random_problems,
)
from p1ac_ros.support.progress import Progress

_SOLVERS = ("p1ac", "dpr")
_EDGES = (0, 0.1, 0.3, 1, 3, 10, 100, np.inf)
_CHUNK = 50_000
_PLOTTED = 20_000


def run(trials: int, figure: Figure, progress: Progress) -> list[Row]:
    rng, chunks = np.random.default_rng(0), []
    for start in progress(range(0, trials, _CHUNK), "skew"):
        acs, truths = random_problems(rng, min(_CHUNK, trials - start))
        upper = np.linalg.qr(acs.affine)[1]
        chunks.append(
            [np.abs(upper[:, 0, 1]), *(solver_errors(s, acs, truths)[0] for s in _SOLVERS)]
        )
    skew, *all_errors = np.concatenate(chunks, axis=1)
    rows: list[Row] = []
    panels = figure.subplots(1, 2, sharey=True)
    for axes, name, errors in zip(panels, _SOLVERS, all_errors, strict=True):
        axes.loglog(skew[:_PLOTTED], np.maximum(errors[:_PLOTTED], 1e-17), ".", markersize=1)
        axes.set(title=name, xlabel="skew", ylabel="rotation error (rad)")
        for low, high in itertools.pairwise(_EDGES):
            if len(own := errors[(low <= skew) & (skew < high)]):
                rows.append(
                    {
                        "solver": name,
                        "skew_from": low,
                        "problems": len(own),
                        "median_rotation_rad": float(np.median(own)),
                        "p99_rotation_rad": float(np.percentile(own, 99, method="lower")),
                    }
                )
    return rows


EXPERIMENT = Experiment(__doc__, run, quick_trials=20_000, paper_trials=1_000_000)
