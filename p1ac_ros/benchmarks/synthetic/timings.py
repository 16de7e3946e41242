"""The time a problem of each minimal solver, in a batch."""

import numpy as np
from matplotlib.figure import Figure

from p1ac_ros.benchmarks.synthetic.experiment import Experiment
from p1ac_ros.benchmarks.synthetic.measures import (
    batch_call,
    timed,
)
from p1ac_ros.benchmarks.tables import Row
from p1ac_ros.simulation.problems import (
    random_problems,
)
from p1ac_ros.support.progress import Progress

_SOLVERS = ("p3p", "p1ac", "3q3", "linearized", "nullspace", "closed_form", "dpr", "ippe")
_ROUNDS = 7


def run(trials: int, figure: Figure, progress: Progress) -> list[Row]:
    acs, _ = random_problems(np.random.default_rng(0), trials, each=3)
    calls = [batch_call(name, acs, trials) for name in _SOLVERS]
    seconds = [[timed(call)[1] for call in calls] for _ in progress(range(1 + _ROUNDS), "timings")]
    microseconds = 1e6 * np.median(seconds[1:], axis=0) / trials  # the first round compiles
    axes = figure.subplots()
    axes.bar_label(axes.bar(_SOLVERS, microseconds), fmt="%.3g")
    axes.set(yscale="log", ylabel="microseconds a problem")
    return [
        {"solver": name, "microseconds": float(time), "times_p3p": float(time / microseconds[0])}
        for name, time in zip(_SOLVERS, microseconds, strict=True)
    ]


EXPERIMENT = Experiment(__doc__, run, quick_trials=1000, paper_trials=10_000)
