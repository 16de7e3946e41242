"""`p1ac calibrate`."""

from pathlib import Path
from typing import Any

import click

from p1ac_ros.cli.localizing import Localizers, camera_choice, localizing_options
from p1ac_ros.cli.options import PATH
from p1ac_ros.cli.terminal import progress_bar
from p1ac_ros.experiments.lens_calibration import calibrate, with_guessed_camera
from p1ac_ros.io.calibrations.yaml_files import write_calibration
from p1ac_ros.io.recording import Recording
from p1ac_ros.io.sources import CameraChoice, open_footage, open_source
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import check_writable


@click.command("calibrate")
@localizing_options
@click.option(
    "-o", "--output", type=PATH, required=True, metavar="FILE.yaml", help="The file to write."
)
def command(source: Path, output: Path, **options: Any) -> None:
    """Find the lens of SOURCE's camera from the map. SOURCE needs no calibration of its own."""
    choice = camera_choice(options)
    inputs = [source, choice.camera_file or source / "camera.yaml", options["map_file"]]
    check_writable(output, inputs)
    found = calibrate(_recording(source, choice), Localizers(options), progress_bar)
    if missing := found.missing_motions():
        raise InputError(f"{source}: does not show enough of the lens: {'; '.join(missing)}")
    text = found.describe()
    write_calibration(output, found.camera, f"By p1ac calibrate, with standard deviations:\n{text}")
    click.echo(f"{text}\nWrote {output}")


def _recording(source: Path, choice: CameraChoice) -> Recording:
    try:
        return open_source(source, choice, progress_bar)
    except InputError:
        if choice.camera_file or choice.info_topic:
            raise
    recording = with_guessed_camera(open_footage(source, choice, progress_bar))
    click.echo(f"{source} has no usable calibration, so this starts from a guess.")
    return recording
