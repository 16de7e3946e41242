"""`p1ac evaluate`."""

import json
from pathlib import Path
from typing import Any

import click
import numpy as np

from p1ac_ros.cli.options import NEW_PLOT, NEW_TEXT, PATH, tolerance_option
from p1ac_ros.io.tables.reader import read_rows
from p1ac_ros.io.trajectory import read_trajectory
from p1ac_ros.reports.evaluation import ALIGNMENTS, evaluate
from p1ac_ros.reports.runs import reported_frames
from p1ac_ros.reports.scoring import WRONG_FACTOR, Tolerance
from p1ac_ros.support.arrays import Float1
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.files import write_text


@click.command("evaluate")
@click.argument("trajectory", type=PATH)
@click.argument("reference", type=PATH)
@click.option(
    "--frames",
    "frames_file",
    type=PATH,
    metavar="FILE",
    help="The stamps of all frames, lost ones too: rgb.txt, or the .json report of localize.",
)
@tolerance_option
@click.option(
    "--align",
    type=click.Choice(ALIGNMENTS),
    default="none",
    show_default=True,
    help="Fit the trajectory to the reference first: similarity for a map with no scale.",
)
@click.option(
    "--plot", "plot_file", type=NEW_PLOT, metavar="FILE.png", help="Plot it: PNG, SVG or PDF."
)
@click.option(
    "--report", "report_file", type=NEW_TEXT, metavar="FILE.json", help="Save the figures."
)
def command(
    trajectory: Path,
    reference: Path,
    frames_file: Path | None,
    tolerance: Tolerance,
    align: str,
    plot_file: Path | None,
    report_file: Path | None,
) -> None:
    """Score TRAJECTORY against REFERENCE, a pose file or a TUM-layout folder."""
    if reference.is_dir():
        frames_file, reference = frames_file or reference / "rgb.txt", reference / "groundtruth.txt"
    estimate, truth = read_trajectory(trajectory, may_be_empty=True), read_trajectory(reference)
    frames = _frame_stamps(frames_file) if frames_file else None
    with blaming(f"{trajectory} against {reference}"):
        result = evaluate(estimate, truth, frames, tolerance, align)

    report = result.report()
    click.echo(_summary(report, tolerance, frames_file))
    if report_file:
        write_text(report_file, json.dumps(report, indent=1) + "\n")
        click.echo(f"Wrote {report_file}")
    if plot_file:
        from p1ac_ros.reports.plots import save_trajectory_plot  # slow to import

        save_trajectory_plot(plot_file, result.stamps, result.poses, result.truths, result.score)
        click.echo(f"Wrote {plot_file}")


def _frame_stamps(path: Path) -> Float1:
    if path.suffix.lower() != ".json":
        stamps = [row.stamp for row in read_rows(path)]
    else:
        with reported_frames(path) as frames:
            stamps = [float(frame["stamp"]) for frame in frames]
    if not stamps:
        raise InputError(f"{path}: lists no frames")
    return np.unique(stamps)


def _summary(report: dict[str, Any], tolerance: Tolerance, frames_file: Path | None) -> str:
    def errors(key: str) -> str:
        found = report[key]
        return f"{100 * found['m']:.2f} cm, {found['deg']:.3f} degrees" if found else "infinite"

    if report["frames"] is None:
        frames = "unknown, since the reference has other stamps; give --frames"
        recall = f"unknown; {report['right']} poses are within {tolerance}"
    else:
        origin = f"from {frames_file}" if frames_file else "one for each pose of the reference"
        frames = f"{report['frames']} ({origin})"
        recall = f"{report['recall']:.1%} within {tolerance}"
    lines = {
        "frames": frames,
        "localized": report["localized"],
        "recall": recall,
        "wrong": f"{report['wrong']} (over {WRONG_FACTOR} times the tolerance)",
        "median": errors("median"),
    }
    if report["localized"]:
        lines |= {"rms": errors("rms"), "max": errors("max")}
    if report["unscored"]:
        lines["unscored"] = f"{report['unscored']} (at no frame, or with no reference pose)"
    if report["alignment"]:
        lines["aligned"] = f"with a scale of {report['alignment']['scale']:.6g}"
    return "\n".join(f"{name + ':':11}{value}" for name, value in lines.items())
