"""`p1ac check`."""

from pathlib import Path
from typing import Any

import click

from p1ac_ros.cli.localizing import Localizers, camera_choice, localizing_options
from p1ac_ros.cli.options import name_option, odom_frame_option
from p1ac_ros.cli.terminal import progress_bar
from p1ac_ros.io.bags.odometry import recorded_robot
from p1ac_ros.io.layouts.common import BagSource
from p1ac_ros.io.sources import layout_of
from p1ac_ros.localization.localizer import checks_of
from p1ac_ros.reports.checkup import Checkup
from p1ac_ros.reports.runs import localize_recording


@click.command("check")
@localizing_options
@odom_frame_option
@name_option("--base-frame", "FRAME", "The robot's frame there.  [default: base_link]")
def command(source: Path, map_file: Path, odom_frame: str, base_frame: str, **options: Any) -> None:
    """Check the map, the calibration and the robot against each other, on the recording SOURCE."""
    choice, robot = camera_choice(options), None
    layout = layout_of(source, choice)
    layout.refuse(odom_frame=odom_frame, base_frame=base_frame)
    recording = layout.recording(progress_bar)
    if isinstance(layout, BagSource):
        robot = recorded_robot(recording, choice.image_topic, odom_frame, base_frame, progress_bar)
    localizers = Localizers(map_file, options["weights"], options["mask"])
    localizer, odometry = localizers(recording.camera), robot.odom_from_camera if robot else None
    outcomes = list(localize_recording(localizer, recording, progress_bar, odometry=odometry))

    checkup, (lens_check, robot_check) = Checkup(), checks_of(localizer)
    checkup.add_map(localizers.map)
    checkup.add_results([outcome.result for outcome in outcomes])
    checkup.add_lens(lens_check, recording.warning)
    checkup.add_robot(robot_check, robot, outcomes)
    click.echo(checkup)
