"""What an experiment is, and how its results are saved."""

import csv
import importlib
import io
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from p1ac_ros.support.files import replacing, write_text
from p1ac_ros.support.progress import Progress

Row = dict[str, str | float]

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
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_text(folder / f"{name}.csv", text.getvalue())
    with replacing(folder / f"{name}.png") as stream:
        figure.savefig(stream, format="png", dpi=110)
    return rows


def as_table(rows: list[Row]) -> str:
    cells = [list(rows[0])]
    cells += [
        [f"{v:.5g}" if isinstance(v, float) else str(v) for v in row.values()] for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in cells)
