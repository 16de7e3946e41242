"""A plot of estimated poses against the truth."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from p1ac_ros.experiments.scoring import Score
from p1ac_ros.support.arrays import Float1, Float2
from p1ac_ros.support.files import PathLike, replacing


def save_trajectory_plot(
    path: PathLike,
    stamps: Float1,
    poses: Sequence[Float2 | None],
    truths: Sequence[Float2],
    score: Score,
    map_points: Float2,
) -> None:
    """The paths seen along the map's z axis, beside the error over time."""
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    plan, errors = figure.subplots(1, 2)
    true = np.array([pose[:2, 3] for pose in truths])
    found = np.array([pose[:2, 3] for pose in poses if pose is not None]).reshape(-1, 2)
    low, high = np.percentile(map_points, [0.5, 99.5], axis=0)  # stray points would set the scale
    shown = map_points[((low <= map_points) & (map_points <= high)).all(axis=1)]
    plan.plot(*shown[:, :2].T, ".", color="0.7", markersize=1, label="map points")
    plan.plot(*true.T, color="black", linewidth=3, label="truth")
    plan.plot(*found.T, ".", color="tab:orange", markersize=2, label="P1AC")
    plan.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", title="From above")
    plan.legend(loc="lower left", markerscale=4)
    errors.plot(stamps - stamps[0], 1000 * score.distance, ".-", color="tab:orange", linewidth=0.7)
    errors.set(xlabel="time (s)", ylabel="position error (mm)", title="Against the truth")
    errors.set_ylim(bottom=0)
    with replacing(path) as stream:
        figure.savefig(stream, format="png", dpi=110)
