"""estimate_pose against PoseLib's P3P LO-RANSAC, in turns on the same problems."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from p1ac_ros.benchmarks.peer import load_poselib
from p1ac_ros.benchmarks.synthetic.experiment import Experiment
from p1ac_ros.benchmarks.synthetic.measures import (
    THRESHOLD,
    THRESHOLD_PX,
    estimate_errors,
    plot_lines,
    timed,
)
from p1ac_ros.benchmarks.tables import Row
from p1ac_ros.geometry.correspondences import points_of
from p1ac_ros.geometry.poses import invert, pose_error, rigid
from p1ac_ros.robust.estimate import estimate_pose
from p1ac_ros.simulation.problems import (
    FOCAL_PX,
    noisy_scene,
)
from p1ac_ros.support.arrays import Array
from p1ac_ros.support.progress import Progress

_RATIOS = (0.0, 0.5, 0.8, 0.9, 0.98)
_CORRESPONDENCES = 1000
_FOUND = 0.05  # in position and in radians
_CAMERA = {"model": "PINHOLE", "width": 800, "height": 800, "params": [FOCAL_PX, FOCAL_PX, 0, 0]}
_OPTIONS = {"max_reproj_error": THRESHOLD_PX, "min_iterations": 10}


def compared(ratios: Sequence[float], trials: int, progress: Progress) -> Array:
    """(ratios, trials, 2, 3): our errors and seconds, and PoseLib's."""
    rng, peer = np.random.default_rng(0), load_poselib().estimate_absolute_pose
    estimate_pose(noisy_scene(rng, 100, 0.0)[0], THRESHOLD)  # compiles
    results = np.empty((len(ratios), trials, 2, 3))
    for step in progress(range(len(ratios) * trials), "poselib"):
        acs, truth, _ = noisy_scene(rng, _CORRESPONDENCES, ratios[step // trials])
        ours, seconds = timed(partial(estimate_pose, acs, THRESHOLD))
        (theirs, _), peer_seconds = timed(
            partial(peer, FOCAL_PX * acs.y, points_of(acs), _CAMERA, _OPTIONS, {})
        )
        results[divmod(step, trials)] = (
            (*estimate_errors(ours, truth), seconds),
            (*pose_error(invert(rigid(theirs.R, theirs.t)), invert(truth)), peer_seconds),
        )
    return results


def run(trials: int, figure: Figure, progress: Progress) -> list[Row]:
    results, rows = compared(_RATIOS, trials, progress), list[Row]()
    for ratio, at_ratio in zip(_RATIOS, results, strict=True):
        for name, own in zip(("p1ac", "poselib"), at_ratio.swapaxes(0, 1), strict=True):
            position, rotation, seconds = np.median(own, axis=0).tolist()
            rows.append(
                {
                    "outlier_ratio": ratio,
                    "estimator": name,
                    "percent_found": 100 * float(np.mean(own[:, :2].max(axis=1) < _FOUND)),
                    "median_rotation_deg": float(np.degrees(rotation)),
                    "median_position": position,
                    "median_milliseconds": 1000 * seconds,
                    "speed_up": float(np.median(at_ratio[:, 1, 2])) / seconds,
                }
            )
    columns = ("median_milliseconds", "median_position")
    for axes, column in zip(figure.subplots(1, 2), columns, strict=True):
        plot_lines(axes, rows, "outlier_ratio", column, "estimator")
    return rows


EXPERIMENT = Experiment(__doc__, run, quick_trials=10, paper_trials=200)
