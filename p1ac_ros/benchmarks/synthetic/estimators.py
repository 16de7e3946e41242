"""Experiments on the robust estimators."""

import itertools
import tracemalloc
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from p1ac_ros.benchmarks.peer import load_poselib
from p1ac_ros.benchmarks.synthetic.measures import (
    THRESHOLD,
    THRESHOLD_PX,
    estimate_errors,
    plot_lines,
    timed,
)
from p1ac_ros.benchmarks.tables import Row
from p1ac_ros.geometry.correspondences import AffineCorrespondences, points_of
from p1ac_ros.geometry.poses import invert, pose_error, rigid
from p1ac_ros.robust.estimate import estimate_pose
from p1ac_ros.simulation.problems import FOCAL_PX, noisy_scene
from p1ac_ros.support.arrays import Array
from p1ac_ros.support.progress import Progress

_RATIOS = [tenths / 10 for tenths in range(10)]
_CORRESPONDENCES = 1000
#: The paper's four, then our defaults: solver, method and non-minimal step.
_ESTIMATORS = (
    ("p1ac", "ransac", "none"),
    ("p3p", "ransac", "none"),
    ("p1ac", "lo", "epnp"),
    ("p3p", "lo", "epnp"),
    ("p1ac", "lo", "gauss_newton"),
)
_POSELIB_RATIOS = (0.0, 0.5, 0.8, 0.9, 0.98)
_FOUND = 0.05  # in position and in radians
_CAMERA = {"model": "PINHOLE", "width": 800, "height": 800, "params": [FOCAL_PX, FOCAL_PX, 0, 0]}
_OPTIONS = {"max_reproj_error": THRESHOLD_PX, "min_iterations": 10}
_COUNTS = (1000, 3000, 10_000, 30_000, 100_000)
_SCALING_RATIOS = (0.5, 0.9)


def outliers(trials: int, figure: Figure, progress: Progress) -> list[Row]:
    """Error and time of RANSAC and LO-RANSAC against the outlier ratio."""
    rng, results = np.random.default_rng(0), np.empty((len(_RATIOS), trials, len(_ESTIMATORS), 3))
    _outlier_trial(np.random.default_rng(1), 0.0)  # compiles
    for step in progress(range(len(_RATIOS) * trials), "outliers"):
        results[divmod(step, trials)] = _outlier_trial(rng, _RATIOS[step // trials])
    rows: list[Row] = []
    for ratio, at_ratio in zip(_RATIOS, results, strict=True):
        for parts, own in zip(_ESTIMATORS, at_ratio.swapaxes(0, 1), strict=True):
            found = own[np.isfinite(own[:, 0])]
            position, rotation, _ = found.mean(axis=0) if len(found) else np.full(3, np.nan)
            rows.append(
                {
                    "outlier_ratio": ratio,
                    "estimator": " ".join(parts),
                    "percent_found": 100 * len(found) / trials,
                    "mean_rotation_deg": float(np.degrees(rotation)),
                    "mean_position": float(position),
                    "mean_milliseconds": 1000 * float(own[:, 2].mean()),
                }
            )
    columns = ("mean_rotation_deg", "mean_position", "mean_milliseconds")
    for axes, column in zip(figure.subplots(1, 3), columns, strict=True):
        plot_lines(axes, rows, "outlier_ratio", column, "estimator")
    return rows


def _outlier_trial(rng: np.random.Generator, ratio: float) -> list[tuple[float, float, float]]:
    acs, truth, _ = noisy_scene(rng, _CORRESPONDENCES, ratio)
    outcomes = []
    for solver, method, step in _ESTIMATORS:
        estimate, seconds = timed(
            partial(estimate_pose, acs, THRESHOLD, solver, method, refinement=step)
        )
        outcomes.append((*estimate_errors(estimate, truth), seconds))
    return outcomes


def against_poselib(ratios: Sequence[float], trials: int, progress: Progress) -> Array:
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


def poselib(trials: int, figure: Figure, progress: Progress) -> list[Row]:
    """estimate_pose against PoseLib's P3P LO-RANSAC, in turns on the same problems."""
    results, rows = against_poselib(_POSELIB_RATIOS, trials, progress), list[Row]()
    for ratio, at_ratio in zip(_POSELIB_RATIOS, results, strict=True):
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


def scaling(trials: int, figure: Figure, progress: Progress) -> list[Row]:
    """Time and memory of estimate_pose against the number of correspondences."""
    rng = np.random.default_rng(0)
    estimate_pose(noisy_scene(rng, 100, 0.0)[0], THRESHOLD)  # compiles
    rows: list[Row] = []
    for ratio, count in progress(list(itertools.product(_SCALING_RATIOS, _COUNTS)), "scaling"):
        scenes = (noisy_scene(rng, count, ratio)[0] for _ in range(trials))
        seconds, peak = np.median([_cost(acs) for acs in scenes], axis=0).tolist()
        rows.append(
            {
                "outliers": f"{ratio:.0%} outliers",
                "correspondences": count,
                "milliseconds": 1000 * seconds,
                "peak_megabytes": peak / 1e6,
                "microseconds_each": 1e6 * seconds / count,
                "bytes_each": peak / count,
            }
        )
    for axes, column in zip(figure.subplots(1, 2), ("milliseconds", "peak_megabytes"), strict=True):
        plot_lines(axes, rows, "correspondences", column, "outliers")
        axes.set_xscale("log")
    return rows


def _cost(acs: AffineCorrespondences) -> tuple[float, int]:
    """Two calls, since tracing slows one down. It sees the arrays of NumPy and of Numba."""
    _, seconds = timed(lambda: estimate_pose(acs, THRESHOLD))
    tracemalloc.start()
    try:
        estimate_pose(acs, THRESHOLD)
        return seconds, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
