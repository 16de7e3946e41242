"""The paper's experiments on the minimal solvers."""

import dataclasses
import itertools

import numpy as np
from matplotlib.figure import Figure

from p1ac_ros.benchmarks.synthetic.measures import (
    batch_call,
    error_columns,
    plot_lines,
    solver_errors,
    timed,
)
from p1ac_ros.benchmarks.tables import Row
from p1ac_ros.simulation.problems import PAPER_NOISE, distant_problems, random_problems, with_noise
from p1ac_ros.support.progress import Progress

_EXPONENT_BINS = np.arange(-17, 1.01, 0.25)
_SKEW_EDGES = (0, 0.1, 0.3, 1, 3, 10, 100, np.inf)
_CHUNK = 50_000
_PLOTTED = 20_000
_TIMED_ROUNDS = 7
_NOISE_SOLVERS = ("p1ac", "p3p", "dpr", "ippe")
_POINT_PX = (0.0, 0.5, 1.0, 1.5, 2.0)
#: Each grid varies one kind of noise beside the point's, and keeps the other at the paper's level.
_GRIDS = {
    "affine": (0.0, 0.01, 0.02, 0.03, 0.04, 0.05),
    "normal_deg": (0.0, 1.0, 2.0, 3.0, 4.0, 5.0),
}
_DISTANCES = (1.0, 10.0, 100.0, 1000.0, 10000.0)
#: The label of each case, its rotation in degrees, and whether the camera has moved.
_NEAR_IDENTITY = (
    ("still", 0.0, False),
    *((f"{angle:g}", angle, True) for angle in (0.0, 0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 180.0)),
)


def stability(trials: int, figure: Figure, progress: Progress) -> list[Row]:
    """Numerical stability: the errors on noise-free problems."""
    solvers = ("p3p", "p1ac", "3q3", "nullspace", "closed_form", "dpr", "ippe")
    acs, truths = random_problems(np.random.default_rng(0), trials, each=3)
    panels, rows = figure.subplots(1, 2), []
    for name in progress(solvers, "stability"):
        errors = solver_errors(name, acs, truths)
        rows.append({"solver": name, **error_columns(*errors)})
        for axes, values, kind in zip(panels, errors, ("rotation", "position"), strict=True):
            exponents = np.log10(np.clip(values, 10 ** _EXPONENT_BINS[0], 10 ** _EXPONENT_BINS[-1]))
            axes.hist(exponents, _EXPONENT_BINS, density=True, histtype="step", label=name)
            axes.set(xlabel=f"log10 of the {kind} error", ylabel="density")
    panels[0].legend()
    return rows


def skew(trials: int, figure: Figure, progress: Progress) -> list[Row]:
    """Rotation error against the skew of the affine, without noise."""
    solvers = ("p1ac", "dpr")
    rng, chunks = np.random.default_rng(0), []
    for start in progress(range(0, trials, _CHUNK), "skew"):
        acs, truths = random_problems(rng, min(_CHUNK, trials - start))
        upper = np.linalg.qr(acs.affine)[1]
        chunks.append(
            [np.abs(upper[:, 0, 1]), *(solver_errors(s, acs, truths)[0] for s in solvers)]
        )
    skews, *all_errors = np.concatenate(chunks, axis=1)
    rows: list[Row] = []
    panels = figure.subplots(1, 2, sharey=True)
    for axes, name, errors in zip(panels, solvers, all_errors, strict=True):
        axes.loglog(skews[:_PLOTTED], np.maximum(errors[:_PLOTTED], 1e-17), ".", markersize=1)
        axes.set(title=name, xlabel="skew", ylabel="rotation error (rad)")
        for low, high in itertools.pairwise(_SKEW_EDGES):
            if len(own := errors[(low <= skews) & (skews < high)]):
                rows.append(
                    {
                        "solver": name,
                        "skew_from": low,
                        "problems": len(own),
                        "median_rotation_rad": float(np.median(own)),
                        "p99_rotation_rad": float(np.percentile(own, 99, method="lower")),
                    }
                )
    return rows


def timings(trials: int, figure: Figure, progress: Progress) -> list[Row]:
    """The time a problem of each minimal solver, in a batch."""
    solvers = ("p3p", "p1ac", "3q3", "linearized", "nullspace", "closed_form", "dpr", "ippe")
    acs, _ = random_problems(np.random.default_rng(0), trials, each=3)
    calls = [batch_call(name, acs, trials) for name in solvers]
    seconds = [
        [timed(call)[1] for call in calls] for _ in progress(range(1 + _TIMED_ROUNDS), "timings")
    ]
    microseconds = 1e6 * np.median(seconds[1:], axis=0) / trials  # the first round compiles
    axes = figure.subplots()
    axes.bar_label(axes.bar(solvers, microseconds), fmt="%.3g")
    axes.set(yscale="log", ylabel="microseconds a problem")
    return [
        {"solver": name, "microseconds": float(time), "times_p3p": float(time / microseconds[0])}
        for name, time in zip(solvers, microseconds, strict=True)
    ]


def noise(trials: int, figure: Figure, progress: Progress) -> list[Row]:
    """Median error over grids of point, affine and normal noise."""
    rng = np.random.default_rng(0)
    exact, truths = random_problems(rng, trials, each=3)
    cells = [(kind, level, px) for kind in _GRIDS for level in _GRIDS[kind] for px in _POINT_PX]
    rows: list[Row] = []
    for kind, level, px in progress(cells, "noise"):
        levels = dataclasses.replace(PAPER_NOISE, point_px=px, **{kind: level})
        acs = with_noise(rng, exact, levels)
        for name in _NOISE_SOLVERS:
            rotation, position = np.median(solver_errors(name, acs, truths), axis=1)
            medians = {"rotation_deg": float(np.degrees(rotation)), "position": float(position)}
            rows.append({"grid": kind, "solver": name, **dataclasses.asdict(levels), **medians})
    _plot_noise(figure, rows)
    return rows


def _plot_noise(figure: Figure, rows: list[Row]) -> None:
    figure.set_size_inches(13, 11)
    kinds = list(itertools.product(("rotation_deg", "position"), _GRIDS))
    for panels, (error, kind) in zip(figure.subplots(4, len(_NOISE_SOLVERS)), kinds, strict=True):
        for axes, name in zip(panels, _NOISE_SOLVERS, strict=True):
            own = [row[error] for row in rows if (row["grid"], row["solver"]) == (kind, name)]
            mesh = axes.pcolormesh(
                _POINT_PX, _GRIDS[kind], np.reshape(np.array(own), (-1, len(_POINT_PX))), vmin=0
            )
            axes.set(title=f"{name}: {error}", xlabel="point noise (px)", ylabel=f"{kind} noise")
            figure.colorbar(mesh)


def weak_perspective(trials: int, figure: Figure, progress: Progress) -> list[Row]:
    """Noise-free error as the query camera moves away from a small plane."""
    rng = np.random.default_rng(0)
    rows: list[Row] = []
    for distance in progress(_DISTANCES, "weak perspective"):
        acs, truths = distant_problems(rng, trials, distance)
        for name in ("p1ac", "p3p"):
            errors = error_columns(*solver_errors(name, acs, truths))
            rows.append({"distance": distance, "solver": name, **errors})
    columns = ("median_rotation_rad", "median_position")
    for axes, column in zip(figure.subplots(1, 2), columns, strict=True):
        plot_lines(axes, rows, "distance", column, "solver")
        axes.set_xscale("log")
    return rows


def near_identity(trials: int, figure: Figure, progress: Progress) -> list[Row]:
    """Noise-free error at rotations near the identity, and at 180 degrees."""
    rng = np.random.default_rng(0)
    rows: list[Row] = []
    for label, angle_deg, moved in progress(_NEAR_IDENTITY, "near identity"):
        acs, truths = random_problems(rng, trials, angle_deg, moved)
        for name in ("p1ac", "3q3", "linearized", "nullspace", "closed_form"):
            errors = error_columns(*solver_errors(name, acs, truths))
            rows.append({"rotation_deg": label, "solver": name, **errors})
    shares, medians = figure.subplots(1, 2)
    plot_lines(shares, rows, "rotation_deg", "percent_exact", "solver", scale="linear")
    plot_lines(medians, rows, "rotation_deg", "median_rotation_rad", "solver")
    return rows
