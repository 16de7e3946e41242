"""Median error over grids of point, affine and normal noise."""

import dataclasses
import itertools

import numpy as np
from matplotlib.figure import Figure

from p1ac_ros.benchmarks.synthetic.experiment import Experiment
from p1ac_ros.benchmarks.synthetic.measures import (
    solver_errors,
)
from p1ac_ros.benchmarks.tables import Row
from p1ac_ros.simulation.problems import (
    PAPER_NOISE,
    random_problems,
    with_noise,
)
from p1ac_ros.support.progress import Progress

_SOLVERS = ("p1ac", "p3p", "dpr", "ippe")
_POINT_PX = (0.0, 0.5, 1.0, 1.5, 2.0)
#: Each grid varies one kind of noise beside the point's, and keeps the other at the paper's level.
_GRIDS = {
    "affine": (0.0, 0.01, 0.02, 0.03, 0.04, 0.05),
    "normal_deg": (0.0, 1.0, 2.0, 3.0, 4.0, 5.0),
}


def run(trials: int, figure: Figure, progress: Progress) -> list[Row]:
    rng = np.random.default_rng(0)
    exact, truths = random_problems(rng, trials, each=3)
    cells = [(kind, level, px) for kind in _GRIDS for level in _GRIDS[kind] for px in _POINT_PX]
    rows: list[Row] = []
    for kind, level, px in progress(cells, "noise"):
        noise = dataclasses.replace(PAPER_NOISE, point_px=px, **{kind: level})
        acs = with_noise(rng, exact, noise)
        for name in _SOLVERS:
            rotation, position = np.median(solver_errors(name, acs, truths), axis=1)
            medians = {"rotation_deg": float(np.degrees(rotation)), "position": float(position)}
            rows.append({"grid": kind, "solver": name, **dataclasses.asdict(noise), **medians})
    _plot(figure, rows)
    return rows


def _plot(figure: Figure, rows: list[Row]) -> None:
    figure.set_size_inches(13, 11)
    kinds = list(itertools.product(("rotation_deg", "position"), _GRIDS))
    for panels, (error, kind) in zip(figure.subplots(4, len(_SOLVERS)), kinds, strict=True):
        for axes, name in zip(panels, _SOLVERS, strict=True):
            own = [row[error] for row in rows if (row["grid"], row["solver"]) == (kind, name)]
            mesh = axes.pcolormesh(
                _POINT_PX, _GRIDS[kind], np.reshape(np.array(own), (-1, len(_POINT_PX))), vmin=0
            )
            axes.set(title=f"{name}: {error}", xlabel="point noise (px)", ylabel=f"{kind} noise")
            figure.colorbar(mesh)


EXPERIMENT = Experiment(__doc__, run, quick_trials=200, paper_trials=1000)
