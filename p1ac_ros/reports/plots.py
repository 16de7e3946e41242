"""Pictures of a map, of its coverage and of a trajectory. Matplotlib is slow to import."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from p1ac_ros.geometry.poses import plan_rotation, upright_axes
from p1ac_ros.maps.coverage import HEADINGS, Coverage, coverage
from p1ac_ros.maps.look_alikes import look_alikes
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.maps.summary import FEW_POINTS, points_per_view
from p1ac_ros.reports.runs import Walk
from p1ac_ros.reports.scoring import Score
from p1ac_ros.support.arrays import Array, Float1, Float2, Float3
from p1ac_ros.support.files import PathLike, plot_format, replacing
from p1ac_ros.support.overwriting import PICTURE

_ARROW = 0.04  # of the extent
_ROSETTE_RADIUS = 0.44  # of a cell
_MAX_ARROWS = 150
_LINEAR_RANGE = 5  # tolerances
_MAX_POINTS = 50_000


def save_map_plot(path: PathLike, drawn: OrientedPointMap) -> None:
    """Points and views from above and from the side, and how many points each view has."""
    poses, counts = np.array([view.map_from_camera for view in drawn.views]), points_per_view(drawn)
    points, colours = (
        _without_strays(drawn.positions),
        np.where(counts < FEW_POINTS, "red", "black"),
    )
    across, along, up, is_down = upright_axes(poses)
    longer = max(across, along, key=lambda axis: np.ptp(points[:, axis]))
    heights = -points[:, up] if is_down else points[:, up]

    figure = Figure(figsize=(11, 6), layout="constrained")
    axes = figure.subplot_mosaic("PS;PC")
    _draw_map(axes["P"], [across, along], points, heights, poses, colours)
    _draw_map(axes["S"], [longer, up], points, heights, poses, colours)
    axes["P"].set_title("From above: points coloured by height, and views")
    axes["S"].set_title("From the side")
    axes["S"].yaxis.set_inverted(is_down)
    axes["C"].scatter(np.arange(len(counts)), counts, s=10, c=colours, clip_on=False)
    axes["C"].set(xlabel="view", ylabel="points", title=f"Points a view (red: under {FEW_POINTS})")
    axes["C"].set_ylim(bottom=0)
    axes["C"].xaxis.set_major_locator(MaxNLocator(integer=True))
    save_figure(figure, path)


def _draw_map(
    axes: Axes, shown: list[int], points: Float2, heights: Array, poses: Float3, colours: Array
) -> None:
    (x, y), (u, v) = poses[:, shown, 3].T, poses[:, shown, 2].T
    axes.scatter(
        points[:, shown[0]], points[:, shown[1]], s=2, c=heights, linewidths=0, rasterized=True
    )
    axes.scatter(x, y, s=8, c=colours)
    axes.quiver(x, y, u, v, color=colours, angles="xy", scale=1 / _ARROW, width=0.003)
    axes.set(xlabel=_axis_label(shown[0]), ylabel=_axis_label(shown[1]))
    axes.set_aspect("equal", adjustable="datalim")


def save_coverage_plot(path: PathLike, drawn: OrientedPointMap, walk: Walk | None = None) -> None:
    """A rosette of headings at each place of a grid, under the frames of a `walk`."""
    poses = np.array([view.map_from_camera for view in drawn.views])
    across, along, _, _ = upright_axes(poses)
    shown = [across, along]
    found = coverage(drawn, plan_rotation(poses))
    points = _without_strays(drawn.positions)[:, shown]
    low, high = found.places.min(axis=0) - found.spacing, found.places.max(axis=0) + found.spacing
    # Walls and frames beyond the grid are shown too, unless they would shrink it to nothing.
    others = points if walk is None else np.vstack([points, walk.positions[:, shown]])
    others = np.clip(others, low - 0.3 * (high - low), high + 0.3 * (high - low))
    low, high = np.percentile(np.vstack([others, low, high]), [0, 100], axis=0)

    width, height = 10 * (high - low) / (high - low).max()
    figure = Figure(figsize=(max(width, 7) + 1, height + 1.6), layout="constrained")
    axes = figure.subplots()
    _draw_rosettes(axes, found)
    axes.plot(*points.T, ".", color="0.35", markersize=1.5, markeredgewidth=0, rasterized=True)
    axes.plot(*poses[:, shown, 3].T, ".", color="black", markersize=4, label="view")
    if len(twins := poses[look_alikes(drawn)][:, shown, 3]):
        label = "view that looks like another place"
        axes.plot(*twins.T, "o", color="tab:orange", markersize=8, fillstyle="none", label=label)
    if walk is not None:
        _draw_walk(axes, walk, np.clip(walk.positions[:, shown], low, high), shown)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set(xlabel=_axis_label(across), ylabel=_axis_label(along))
    axes.set_title("From above: headings with a likely fix, on the ground that the map has seen")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    save_figure(figure, path)


def _draw_rosettes(axes: Axes, found: Coverage) -> None:
    angles = (np.arange(HEADINGS)[:, None] + (-0.5, 0, 0.5)) * 2 * np.pi / HEADINGS
    rims = _ROSETTE_RADIUS * found.spacing * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    wedges = found.places[:, None, None] + np.pad(rims, ((0, 0), (1, 0), (0, 0)))
    for chosen, colour, label in (
        (found.has_fix, "#7db8e0", "fix likely"),
        (~found.has_fix & found.is_open[:, None], "0.93", "fix unlikely"),
    ):
        axes.add_collection(
            PolyCollection(list(wedges[chosen]), facecolors=colour, linewidths=0, label=label)
        )


def _draw_walk(axes: Axes, walk: Walk, places: Float2, shown: list[int]) -> None:
    fixes, lost = places[~walk.is_lost], places[walk.is_lost]
    unplaced = f", and {walk.unplaced} with no pose" if walk.unplaced else ""
    for marked, marker, colour, label in (
        (fixes, ".", "tab:green", f"frames with a fix: {len(fixes)}"),
        (lost, "x", "tab:red", f"lost frames: {len(lost)}{unplaced}"),
    ):
        axes.plot(*marked.T, marker, color=colour, markersize=5, label=label, clip_on=False)
    if len(lost):
        some = slice(None, None, len(lost) // _MAX_ARROWS + 1)
        (x, y), (u, v) = lost[some].T, walk.directions[walk.is_lost][some][:, shown].T
        axes.quiver(x, y, u, v, color="tab:red", angles="xy", scale=30, width=0.002, zorder=3)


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
        shown = _without_strays(map_points)[:, [across, along]]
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
    plan.set(xlabel=_axis_label(across), ylabel=_axis_label(along), title="From above")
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


def save_figure(figure: Figure, path: PathLike) -> None:
    with replacing(path, PICTURE) as stream:
        figure.savefig(stream, format=plot_format(path), dpi=110)


def _axis_label(axis: int) -> str:
    return f"{'xyz'[axis]} (m)"


def _without_strays(points: Float2) -> Float2:
    """As many as a plot can show, without the few distant ones that would set its scale."""
    low, high = np.percentile(points, [1, 99], axis=0)
    margin = 0.1 * (high - low)
    shown: Float2 = points[((low - margin <= points) & (points <= high + margin)).all(axis=1)]
    return shown[:: len(shown) // _MAX_POINTS + 1]
