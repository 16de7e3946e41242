"""What an experiment is, and how its results are saved."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from p1ac_ros.benchmarks.tables import Row, write_csv
from p1ac_ros.support.files import replacing
from p1ac_ros.support.overwriting import PICTURE
from p1ac_ros.support.progress import Progress

NAMES = (
    "stability",
    "skew",
    "timings",
    "noise",
    "outliers",
    "weak-perspective",
    "near-identity",
    "poselib",
    "scaling",
)


@dataclass(frozen=True)
class Experiment:
    summary: str
    #: Takes the number of trials at each setting, draws on the figure, and returns the table.
    run: Callable[[int, Figure, Progress], list[Row]]
    quick_trials: int
    paper_trials: int


def experiment_named(name: str) -> Experiment:
    module = importlib.import_module(f"{__package__}.{name.replace('-', '_')}")
    experiment: Experiment = module.EXPERIMENT
    return experiment


def run_and_save(name: str, trials: int, folder: Path, progress: Progress) -> list[Row]:
    """Write NAME.csv and NAME.png."""
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    rows = experiment_named(name).run(trials, figure, progress)
    write_csv(folder / f"{name}.csv", rows)
    with replacing(folder / f"{name}.png", PICTURE) as stream:
        figure.savefig(stream, format="png", dpi=110)
    return rows
