"""Time and memory of estimate_pose against the number of correspondences."""

import itertools
import tracemalloc

import numpy as np
from matplotlib.figure import Figure

from p1ac_ros.benchmarks.synthetic.experiment import Experiment
from p1ac_ros.benchmarks.synthetic.measures import (
    THRESHOLD,
    plot_lines,
    timed,
)
from p1ac_ros.benchmarks.tables import Row
from p1ac_ros.geometry.correspondences import AffineCorrespondences
from p1ac_ros.robust.estimate import estimate_pose
from p1ac_ros.simulation.problems import (
    noisy_scene,
)
from p1ac_ros.support.progress import Progress

_COUNTS = (1000, 3000, 10_000, 30_000, 100_000)
_RATIOS = (0.5, 0.9)


def run(trials: int, figure: Figure, progress: Progress) -> list[Row]:
    rng = np.random.default_rng(0)
    estimate_pose(noisy_scene(rng, 100, 0.0)[0], THRESHOLD)  # compiles
    rows: list[Row] = []
    for ratio, count in progress(list(itertools.product(_RATIOS, _COUNTS)), "scaling"):
        scenes = (noisy_scene(rng, count, ratio)[0] for _ in range(trials))
        seconds, peak = np.median([_cost(acs) for acs in scenes], axis=0).tolist()
        rows.append(
            {
                "outliers": f"{ratio:.0%} outliers",
                "correspondences": count,
                "milliseconds": 1000 * seconds,
                "peak_megabytes": peak / 1e6,
                "microseconds_each": 1e6 * seconds / count,
                "bytes_each": peak / count,
            }
        )
    for axes, column in zip(figure.subplots(1, 2), ("milliseconds", "peak_megabytes"), strict=True):
        plot_lines(axes, rows, "correspondences", column, "outliers")
        axes.set_xscale("log")
    return rows


def _cost(acs: AffineCorrespondences) -> tuple[float, int]:
    """Two calls, since tracing slows one down. It sees the arrays of NumPy and of Numba."""
    _, seconds = timed(lambda: estimate_pose(acs, THRESHOLD))
    tracemalloc.start()
    try:
        estimate_pose(acs, THRESHOLD)
        return seconds, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


EXPERIMENT = Experiment(__doc__, run, quick_trials=3, paper_trials=21)
