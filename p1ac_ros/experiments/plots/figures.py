"""What the plots of maps and trajectories share."""

import numpy as np
from matplotlib.figure import Figure

from p1ac_ros.support.arrays import Float2, Float3
from p1ac_ros.support.files import PathLike, plot_format, replacing

_MAX_POINTS = 50_000


def save_figure(figure: Figure, path: PathLike) -> None:
    with replacing(path) as stream:
        figure.savefig(stream, format=plot_format(path), dpi=110)


def upright_axes(map_from_camera: Float3) -> tuple[int, int, int, bool]:
    """The axes across, along and up a plan, and whether the last points down.

    A map's frame need not have z up, but cameras are mostly held upright.
    """
    up = -map_from_camera[:, :3, 1].mean(axis=0)
    axis = int(np.abs(up).argmax())
    first, second, is_down = (axis + 1) % 3, (axis + 2) % 3, bool(up[axis] < 0)
    return (second, first, axis, True) if is_down else (first, second, axis, False)


def axis_label(axis: int) -> str:
    return f"{'xyz'[axis]} (m)"


def without_strays(points: Float2) -> Float2:
    """As many as a plot can show, without the few distant ones that would set its scale."""
    low, high = np.percentile(points, [1, 99], axis=0)
    margin = 0.1 * (high - low)
    shown: Float2 = points[((low - margin <= points) & (points <= high + margin)).all(axis=1)]
    return shown[:: len(shown) // _MAX_POINTS + 1]
