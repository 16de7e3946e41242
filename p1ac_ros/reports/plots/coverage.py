"""A picture of where a map gives fixes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from p1ac_ros.geometry.poses import plan_rotation, upright_axes
from p1ac_ros.maps.coverage import HEADINGS, Coverage, coverage
from p1ac_ros.maps.look_alikes import look_alikes
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.reports.plots.figures import axis_label, save_figure, without_strays
from p1ac_ros.reports.runs import Walk
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.files import PathLike

_RADIUS = 0.44  # of a cell
_MAX_ARROWS = 150


def save_coverage_plot(path: PathLike, drawn: OrientedPointMap, walk: Walk | None = None) -> None:
    """A rosette of headings at each place of a grid, under the frames of a `walk`."""
    poses = np.array([view.map_from_camera for view in drawn.views])
    across, along, _, _ = upright_axes(poses)
    shown = [across, along]
    found = coverage(drawn, plan_rotation(poses))
    points = without_strays(drawn.positions)[:, shown]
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
    axes.set(xlabel=axis_label(across), ylabel=axis_label(along))
    axes.set_title("From above: headings with a likely fix, on the ground that the map has seen")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    save_figure(figure, path)


def _draw_rosettes(axes: Axes, found: Coverage) -> None:
    angles = (np.arange(HEADINGS)[:, None] + (-0.5, 0, 0.5)) * 2 * np.pi / HEADINGS
    rims = _RADIUS * found.spacing * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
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
