"""`p1ac localize`."""

import json
import logging
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from p1ac_ros.cli.localizing import Localizers, camera_choice, localizing_options
from p1ac_ros.cli.options import (
    NEW_TEXT,
    cameras_option,
    chosen_settings,
    imu_option,
    independent_option,
    name_option,
    odom_frame_option,
    output_option,
    settings_options,
)
from p1ac_ros.cli.terminal import progress_bar
from p1ac_ros.io.bags.odometry import recorded_robot
from p1ac_ros.io.layouts.layout import refuse_options
from p1ac_ros.io.recording import RecordedFrame
from p1ac_ros.io.rigs.members import is_bag_source
from p1ac_ros.io.rigs.opening import RigChoice, open_rig
from p1ac_ros.io.rigs.recording import RigRecording
from p1ac_ros.io.trajectory import write_trajectory
from p1ac_ros.localization.localizer import Localizer, checks_of
from p1ac_ros.reports.runs import (
    counts_text,
    lasting_warnings,
    localize_recording,
    report,
    trajectory,
)
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import write_text

_log = logging.getLogger(__name__)


@click.command("localize")
@localizing_options
@cameras_option
@imu_option
@name_option("--imu-topic", "TOPIC", "A bag's IMU, if it has several. Implies --imu.")
@output_option(
    NEW_TEXT, "TRAJECTORY", "The trajectory to write, in TUM format. A lost frame has no line."
)
@independent_option
@click.option(
    "--continuous",
    is_flag=True,
    help="Write a line for every frame after the first fix, with or without a fix of its own.",
)
@click.option("--no-odometry", is_flag=True, help="Ignore the odometry in a bag's TF.")
@odom_frame_option
@settings_options
@click.option(
    "--report",
    "report_file",
    type=NEW_TEXT,
    metavar="FILE.json",
    help="Also write each frame's state, inliers, winning solver and time.",
)
def command(
    source: Path,
    map_file: Path,
    output: Path,
    independent: bool,
    continuous: bool,
    no_odometry: bool,
    odom_frame: str,
    report_file: Path | None,
    **options: Any,
) -> None:
    """Localize every image of SOURCE: a TUM-layout folder, a bag, a folder of images or a video."""
    if continuous and independent:
        raise InputError("--continuous needs the earlier frames, which --independent forgets")
    settings = chosen_settings(options)
    choice = RigChoice(options["cameras"], options["imu"], options["imu_topic"])
    recording = open_rig(source, camera_choice(options), choice, progress_bar)
    odometry = (
        None if no_odometry or independent else _odometry(source, recording, odom_frame, options)
    )
    rig = recording.rig
    localizers = Localizers(
        map_file, options["weights"], options["mask"], settings, len(rig.cameras)
    )
    localizer = localizers.of_rig(rig)

    outcomes = list(localize_recording(localizer, recording, progress_bar, independent, odometry))

    write_trajectory(output, trajectory(outcomes, recording.first, continuous))
    lens = checks_of(localizer)[0].finding if isinstance(localizer, Localizer) else None
    mended = [each.warning for each in recording.recordings]
    faults = [text for text in lasting_warnings(outcomes) if text != str(lens)]
    summary = report(outcomes, [str(each) for each in (*mended, lens, *faults) if each])
    if report_file:
        write_text(report_file, json.dumps(summary, indent=1) + "\n")
    click.echo(
        f"Localized {summary['localized']} of {summary['frames']} frames "
        f"({counts_text(summary['states'])})\n"
        f"Winning solver: {counts_text(summary['solvers'])}\n"
        f"Median frame: {summary['milliseconds']['median']:.1f} ms\n"
        f"Wrote {output}" + (f", with the poses of {recording.names[0]}" if recording.names else "")
    )
    if odometry:
        click.echo(f"Odometry: in {len(odometry)} of {summary['frames']} frames")
    if continuous:
        sources = Counter(each["source"] for each in summary["per_frame"] if each["source"])
        click.echo(f"Continuous poses: {counts_text(sources)}")
    if lens is not None:
        _log.warning("%s. `p1ac calibrate` writes a better one.", lens)
    for fault in faults:
        _log.warning("%s", fault)
    if not summary["localized"]:
        click.echo(f"No frame was localized. The last: {outcomes[-1].result.reason}.", err=True)


def _odometry(
    source: Path, recording: RigRecording, odom_frame: str, options: Mapping[str, Any]
) -> dict[RecordedFrame, Float2] | None:
    """A bag's, as the node would find it in TF. Unless it was asked for, it may be unusable."""
    if not is_bag_source(source, options["cameras"]):
        refuse_options(source, "a source that is no bag", odom_frame=odom_frame)
        return None
    topic = recording.names[0] if recording.names else options["image_topic"]
    try:
        robot = recorded_robot(recording.timeline, topic, odom_frame, "", progress_bar)
    except InputError as error:
        if odom_frame:
            raise
        _log.warning("going on without odometry: %s", error)
        return None
    return robot.odom_from_camera
