"""The paper's measures of a solver, and the plot that most experiments share."""

import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes

from p1ac_ros.benchmarks.tables import Row
from p1ac_ros.geometry.correspondences import AffineCorrespondences, points_of
from p1ac_ros.geometry.poses import invert, pose_error, rotation_angle
from p1ac_ros.robust.estimate import Estimate
from p1ac_ros.simulation.problems import FOCAL_PX
from p1ac_ros.solvers.solver import PointSolver
from p1ac_ros.solvers.table import solve, solver_named
from p1ac_ros.support.arrays import Float1, Float2, Float3, Float4

Value = TypeVar("Value")

EXACT = 1e-5
THRESHOLD_PX = 4.0
THRESHOLD = THRESHOLD_PX / FOCAL_PX


def batch_call(name: str, acs: AffineCorrespondences, problems: int) -> Callable[[], Float4]:
    """Solve problems of several correspondences each, with as many of them as the solver takes."""
    solver, each = solver_named(name), len(acs) // problems
    if isinstance(solver, PointSolver):
        points, y = (
            np.ascontiguousarray(values.reshape(problems, each, -1)[:, : solver.sample_size])
            for values in (points_of(acs), acs.y)
        )
        return lambda: solver.solve_all(points, y)
    fields = (acs.x, acs.y, acs.affine, acs.depth, acs.normal)
    first = AffineCorrespondences(*(values[::each] for values in fields))
    return lambda: solve(first, name)


def solver_errors(name: str, acs: AffineCorrespondences, truths: Float3) -> tuple[Float1, Float1]:
    """Rotation and position error of each problem's best solution; infinite if it has none."""
    poses = batch_call(name, acs, len(truths))()
    errors = np.array(
        [
            rotation_angle(poses, truths[:, None]),
            np.linalg.norm(invert(poses)[..., :3, 3] - invert(truths)[:, None, :3, 3], axis=2),
        ]
    )
    errors[np.isnan(errors)] = np.inf
    rotation, position = errors[:, np.arange(len(truths)), errors.max(axis=0).argmin(axis=1)]
    return rotation, position


def estimate_errors(estimate: Estimate | None, truth: Float2) -> tuple[float, float]:
    """Position and rotation error; infinite if there is no estimate."""
    if estimate is None:
        return np.inf, np.inf
    return pose_error(invert(estimate.query_from_reference), invert(truth))


def error_columns(rotation: Float1, position: Float1) -> Row:
    return {
        "median_rotation_rad": float(np.median(rotation)),
        "median_position": float(np.median(position)),
        "percent_exact": 100 * float(np.mean(np.maximum(rotation, position) < EXACT)),
    }


def timed(call: Callable[[], Value]) -> tuple[Value, float]:
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def plot_lines(axes: Axes, rows: list[Row], x: str, y: str, by: str, scale: str = "log") -> None:
    """One line for each value in the column `by`. Markers differ, since lines often coincide."""
    for label, marker in zip(dict.fromkeys(row[by] for row in rows), "os^x+d", strict=False):
        own = [row for row in rows if row[by] == label]
        xs, ys = ([row[column] for row in own] for column in (x, y))
        axes.plot(np.array(xs), np.array(ys), marker=marker, fillstyle="none", label=label)
    axes.set(xlabel=x.replace("_", " "), ylabel=y.replace("_", " "), yscale=scale)
    axes.legend(fontsize="small", framealpha=0.5)
