"""A plot of estimated poses against their reference."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from p1ac_ros.geometry.poses import upright_axes
from p1ac_ros.reports.plots.figures import axis_label, save_figure, without_strays
from p1ac_ros.reports.scoring import Score
from p1ac_ros.support.arrays import Float1, Float2
from p1ac_ros.support.files import PathLike

_LINEAR_RANGE = 5  # tolerances


def save_trajectory_plot(
    path: PathLike,
    stamps: Float1,
    poses: Sequence[Float2 | None],
    truths: Sequence[Float2],
    score: Score,
    map_points: Float2 | None = None,
) -> None:
    """The paths from above, beside the errors over time."""
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    axes = figure.subplot_mosaic("PD;PA")
    _draw_paths(axes["P"], poses, np.array(truths), score, map_points)
    times, tolerance = stamps - stamps[0], score.tolerance
    _draw_errors(axes["D"], times, 100 * score.distance, 100 * tolerance.distance)
    _draw_errors(axes["A"], times, score.angle_deg, tolerance.angle_deg)
    axes["D"].set(ylabel="position (cm)", title=f"Errors; the tolerance is {tolerance}")
    axes["A"].set(ylabel="rotation (degrees)", xlabel="time (s)")
    axes["A"].sharex(axes["D"])
    save_figure(figure, path)


def _draw_paths(
    plan: Axes,
    poses: Sequence[Float2 | None],
    truths: Float2,
    score: Score,
    map_points: Float2 | None,
) -> None:
    across, along, _, _ = upright_axes(truths)
    true = truths[:, [across, along], 3]
    found = np.array([(np.nan,) * 2 if p is None else p[[across, along], 3] for p in poses])
    if map_points is not None:
        shown = without_strays(map_points)[:, [across, along]]
        plan.plot(*shown.T, ".", color="0.75", markersize=1, rasterized=True)
    plan.plot(*true.T, color="0.2", linewidth=1, label="reference")
    is_lost = np.isinf(score.distance)
    for points, marker, colour, label in (
        (found[score.is_right], ".", "tab:blue", "right"),
        (found[~(score.is_right | score.is_wrong | is_lost)], "s", "tab:orange", "inexact"),
        (found[score.is_wrong], "X", "tab:red", "wrong"),
        (true[is_lost], "x", "0.5", "no pose"),
    ):
        if len(points):
            plan.plot(
                *points.T, marker, color=colour, markersize=5, label=f"{label} ({len(points)})"
            )
    plan.set(xlabel=axis_label(across), ylabel=axis_label(along), title="From above")
    plan.set_aspect("equal", adjustable="datalim")
    plan.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False)


def _draw_errors(axes: Axes, times: Float1, errors: Float1, tolerance: float) -> None:
    is_lost = np.isinf(errors)
    axes.plot(times, np.where(is_lost, np.nan, errors), ".-", markersize=3, linewidth=0.7)
    axes.vlines(times[is_lost], 0, 1, color="0.85", transform=axes.get_xaxis_transform(), zorder=0)
    largest = errors[~is_lost].max(initial=0)
    if largest > tolerance / 2:
        axes.axhline(tolerance, color="tab:orange", linestyle="--", linewidth=1)
    if largest > _LINEAR_RANGE * tolerance:
        axes.set_yscale("symlog", linthresh=tolerance)
    axes.set_ylim(bottom=0)
