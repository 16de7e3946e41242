"""A picture of a map."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from p1ac_ros.geometry.poses import upright_axes
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.maps.summary import FEW_POINTS, points_per_view
from p1ac_ros.reports.plots.figures import axis_label, save_figure, without_strays
from p1ac_ros.support.arrays import Array, Float2, Float3
from p1ac_ros.support.files import PathLike

_ARROW = 0.04  # of the extent


def save_map_plot(path: PathLike, drawn: OrientedPointMap) -> None:
    """Points and views from above and from the side, and how many points each view has."""
    poses, counts = np.array([view.map_from_camera for view in drawn.views]), points_per_view(drawn)
    points, colours = without_strays(drawn.positions), np.where(counts < FEW_POINTS, "red", "black")
    across, along, up, is_down = upright_axes(poses)
    longer = max(across, along, key=lambda axis: np.ptp(points[:, axis]))
    heights = -points[:, up] if is_down else points[:, up]

    figure = Figure(figsize=(11, 6), layout="constrained")
    axes = figure.subplot_mosaic("PS;PC")
    _draw(axes["P"], [across, along], points, heights, poses, colours)
    _draw(axes["S"], [longer, up], points, heights, poses, colours)
    axes["P"].set_title("From above: points coloured by height, and views")
    axes["S"].set_title("From the side")
    axes["S"].yaxis.set_inverted(is_down)
    axes["C"].scatter(np.arange(len(counts)), counts, s=10, c=colours, clip_on=False)
    axes["C"].set(xlabel="view", ylabel="points", title=f"Points a view (red: under {FEW_POINTS})")
    axes["C"].set_ylim(bottom=0)
    axes["C"].xaxis.set_major_locator(MaxNLocator(integer=True))
    save_figure(figure, path)


def _draw(
    axes: Axes, shown: list[int], points: Float2, heights: Array, poses: Float3, colours: Array
) -> None:
    (x, y), (u, v) = poses[:, shown, 3].T, poses[:, shown, 2].T
    axes.scatter(
        points[:, shown[0]], points[:, shown[1]], s=2, c=heights, linewidths=0, rasterized=True
    )
    axes.scatter(x, y, s=8, c=colours)
    axes.quiver(x, y, u, v, color=colours, angles="xy", scale=1 / _ARROW, width=0.003)
    axes.set(xlabel=axis_label(shown[0]), ylabel=axis_label(shown[1]))
    axes.set_aspect("equal", adjustable="datalim")
