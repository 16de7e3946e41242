"""`p1ac localize`."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import click

from p1ac_ros.cli.options import (
    PATH,
    camera_options,
    chosen_settings,
    independent_option,
    settings_options,
    weights_option,
)
from p1ac_ros.cli.terminal import progress_bar
from p1ac_ros.experiments.runs import counts_text, localize_recording, report, trajectory
from p1ac_ros.features.extractors import load_extractors
from p1ac_ros.io.sources import CameraChoice, open_source
from p1ac_ros.io.trajectory import write_trajectory
from p1ac_ros.localization.localizer import Localizer
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.files import check_writable, write_text
from p1ac_ros.support.images import read_image
from p1ac_ros.support.jit import compile_kernels


@click.command("localize")
@click.argument("source", type=PATH)
@click.option("--map", "map_file", type=PATH, required=True, metavar="MAP", help="The map.")
@click.option(
    "-o",
    "--output",
    type=PATH,
    required=True,
    metavar="TRAJECTORY",
    help="The trajectory to write, in TUM format. A lost frame has no line.",
)
@camera_options
@click.option(
    "--mask", "mask_file", type=PATH, metavar="IMAGE", help="Black where the robot's own body is."
)
@weights_option
@independent_option
@click.option(
    "--continuous",
    is_flag=True,
    help="Write a line for every frame after the first fix, with or without a fix of its own.",
)
@settings_options
@click.option(
    "--report",
    "report_file",
    type=PATH,
    metavar="FILE.json",
    help="Also write each frame's state, inliers, winning solver and time.",
)
def command(
    source: Path,
    map_file: Path,
    output: Path,
    camera_file: Path | None,
    image_topic: str,
    info_topic: str,
    mask_file: Path | None,
    weights: Path | None,
    independent: bool,
    continuous: bool,
    report_file: Path | None,
    **options: Any,
) -> None:
    """Localize every image of SOURCE: a TUM-layout folder, a bag, a folder of images or a video."""
    if continuous and independent:
        raise InputError("--continuous needs the earlier frames, which --independent forgets")
    settings = chosen_settings(options)
    for path in filter(None, (output, report_file)):
        check_writable(path)
    recording = open_source(
        source, CameraChoice(camera_file, image_topic, info_topic), progress_bar
    )
    mask = None if mask_file is None else read_image(mask_file)
    reference = OrientedPointMap.load(map_file)
    # While they are held, the localizer finds them loaded.
    _networks = load_extractors(reference.feature_type, reference.retrieval_method, weights)
    compile_kernels(progress_bar)
    with blaming(mask_file):  # nothing else is left to refuse
        localizer = Localizer(reference, recording.camera, settings, mask, weights=weights)

    outcomes = list(localize_recording(localizer, recording, progress_bar, independent))

    write_trajectory(output, trajectory(outcomes, recording, continuous))
    summary = report(outcomes)
    if report_file:
        write_text(report_file, json.dumps(summary, indent=1) + "\n")
    click.echo(
        f"Localized {summary['localized']} of {summary['frames']} frames "
        f"({counts_text(summary['states'])})\n"
        f"Winning solver: {counts_text(summary['solvers'])}\n"
        f"Median frame: {summary['milliseconds']['median']:.1f} ms\n"
        f"Wrote {output}"
    )
    if continuous:
        sources = Counter(each["source"] for each in summary["per_frame"] if each["source"])
        click.echo(f"Continuous poses: {counts_text(sources)}")
    if not summary["localized"]:
        click.echo(f"No frame was localized. The last: {outcomes[-1].result.reason}.", err=True)
