"""`p1ac calibrate`."""

from pathlib import Path
from typing import Any

import click

from p1ac_ros.cli.localizing import Localizers, camera_choice, localizing_options
from p1ac_ros.cli.options import NEW_TEXT, output_option
from p1ac_ros.cli.terminal import progress_bar
from p1ac_ros.io.calibrations.files import write_calibration
from p1ac_ros.io.layouts.layout import Layout
from p1ac_ros.io.recording import Recording
from p1ac_ros.io.sources import layout_of
from p1ac_ros.reports.lens_calibration import calibrate, with_guessed_camera
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.overwriting import note_input


@click.command("calibrate")
@localizing_options
@output_option(NEW_TEXT, "FILE.yaml", "The file to write.")
def command(source: Path, map_file: Path, output: Path, **options: Any) -> None:
    """Find the lens of SOURCE's camera from the map. SOURCE needs no calibration of its own."""
    layout = layout_of(source, camera_choice(options))
    note_input(layout.calibration_file() or source)  # whose refusal `_recording` would pass over
    recording = _recording(layout)
    localizers = Localizers(map_file, options["weights"], options["mask"])
    found = calibrate(recording, localizers, progress_bar)
    if missing := found.missing_motions():
        raise InputError(f"{source}: does not show enough of the lens: {'; '.join(missing)}")
    text = found.describe()
    write_calibration(output, found.camera, f"By p1ac calibrate, with standard deviations:\n{text}")
    click.echo(f"{text}\nWrote {output}")


def _recording(layout: Layout) -> Recording:
    try:
        return layout.recording(progress_bar)
    except InputError:
        if layout.choice.camera_file or layout.choice.info_topic:
            raise
    recording = with_guessed_camera(layout.footage(None, progress_bar))
    click.echo(f"{layout.path} has no usable calibration, so this starts from a guess.")
    return recording
