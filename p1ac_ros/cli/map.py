"""`p1ac map`, and its `build`."""

from pathlib import Path

import click

from p1ac_ros.cli.map_info import info
from p1ac_ros.cli.options import PATH, camera_option
from p1ac_ros.cli.terminal import progress_bar
from p1ac_ros.features.sift import FEATURE_TYPE
from p1ac_ros.io.posed_images import map_of_recording
from p1ac_ros.io.recording import open_recording
from p1ac_ros.maps.summary import summarize
from p1ac_ros.support.files import check_writable


@click.group("map")
def command() -> None:
    """Build and describe maps."""


@command.command()
@click.argument("source", type=PATH)
@click.option("-o", "--output", type=PATH, required=True, metavar="MAP", help="The map to write.")
@camera_option
@click.option(
    "--features",
    type=click.Choice([FEATURE_TYPE]),
    default=FEATURE_TYPE,
    expose_value=False,
    help="The kind of features.",
)
def build(source: Path, output: Path, camera_file: Path | None) -> None:
    """Build a map from SOURCE, a TUM-layout folder of posed images.

    SOURCE holds rgb.txt, groundtruth.txt and, if there are depth images, depth.txt.
    """
    recording = open_recording(source, camera_file)
    check_writable(output)
    built = map_of_recording(recording, progress_bar)
    built.save(output)
    click.echo(f"Wrote {output}\n{summarize(built)}")


command.add_command(info)
