"""What the plots of maps and trajectories share."""

import numpy as np
from matplotlib.figure import Figure

from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.files import PathLike, plot_format, replacing
from p1ac_ros.support.overwriting import PICTURE

_MAX_POINTS = 50_000


def save_figure(figure: Figure, path: PathLike) -> None:
    with replacing(path, PICTURE) as stream:
        figure.savefig(stream, format=plot_format(path), dpi=110)


def axis_label(axis: int) -> str:
    return f"{'xyz'[axis]} (m)"


def without_strays(points: Float2) -> Float2:
    """As many as a plot can show, without the few distant ones that would set its scale."""
    low, high = np.percentile(points, [1, 99], axis=0)
    margin = 0.1 * (high - low)
    shown: Float2 = points[((low - margin <= points) & (points <= high + margin)).all(axis=1)]
    return shown[:: len(shown) // _MAX_POINTS + 1]
