"""A plot of a simulated robot's errands."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from p1ac_ros.reports.plots import save_figure
from p1ac_ros.simulation.building import FIXTURES
from p1ac_ros.simulation.errand import GOALS, KIDNAPPED_AT, RATE, Log
from p1ac_ros.support.files import PathLike


def save_errand_plot(path: PathLike, logs: Mapping[float, Sequence[Log]]) -> None:
    """For each `max_drift`: the true paths from above, and how far off TF was."""
    figure = Figure(figsize=(11, 3.4 * len(logs)), layout="constrained")
    rows = figure.subplots(len(logs), 2, squeeze=False)
    for (plan, errors), (max_drift, runs) in zip(rows, logs.items(), strict=True):
        for number, (low, high) in enumerate(FIXTURES[:, :, :2]):
            plan.add_patch(Rectangle(tuple(low), *(high - low), color="0.6", fill=number > 0))
        for log in runs:
            true, believed = np.array(log.true_path), np.array(log.believed_path)
            errors.plot(
                np.arange(len(true)) / RATE, np.linalg.norm(true - believed, axis=1), lw=0.7
            )
            is_carried = np.linalg.norm(np.diff(true, axis=0, prepend=true[:1]), axis=1) > 1
            plan.plot(*np.where(is_carried[:, None], np.nan, true).T, color="tab:blue", lw=0.6)
            if log.failure:
                plan.plot(*true[-1], "X", color="tab:red")
        for number, goal in enumerate(GOALS, 1):
            note = ", kidnapped" if number == KIDNAPPED_AT else ""
            plan.annotate(f" {number}{note}", goal, va="top")
        plan.plot(*np.transpose(GOALS), "*", color="tab:orange", markersize=10)
        done = sum(not log.failure for log in runs)
        title = f"max_drift {max_drift:g}: {done} of {len(runs)} runs reach every goal"
        plan.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", title=title)
        errors.set_yscale("symlog", linthresh=0.1)
        errors.set(xlabel="time (s)", ylabel="error of TF (m)", ylim=(0, 10))
    save_figure(figure, path)
