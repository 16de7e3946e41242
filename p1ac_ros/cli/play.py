"""p1ac play: publish a recording as a camera."""

import math
import time
from pathlib import Path

import click

from p1ac_ros.cli.terminal import progress_bar
from p1ac_ros.io.recording import open_recording
from p1ac_ros.ros.interfaces import require_ros

_POLL_PERIOD = 0.1
_DISCOVERY_TIME = 0.5  # a subscriber finds the publisher a little after the publisher finds it


def _positive(_context: click.Context, _option: click.Parameter, value: float) -> float:
    if not 0 < value < math.inf:
        raise click.BadParameter("must be a positive number")
    return value


@click.command("play")
@click.argument("source", type=click.Path(path_type=Path))
@click.option(
    "--camera",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The calibration.  [default: SOURCE/camera.yaml]",
)
@click.option(
    "--rate",
    default=1.0,
    show_default=True,
    callback=_positive,
    help="The speed, as a multiple of the recording's own.",
)
@click.option("--frame-id", default="camera", show_default=True, help="The images' optical frame.")
@click.option(
    "--wait/--no-wait",
    default=False,
    show_default=True,
    help="Start only once the images have a subscriber.",
)
@click.option(
    "--remap",
    "-r",
    "remappings",
    multiple=True,
    metavar="FROM:=TO",
    help="A ROS remapping, such as image:=/camera/image_raw or __ns:=/robot.",
)
def command(
    source: Path,
    camera: Path | None,
    rate: float,
    frame_id: str,
    wait: bool,
    remappings: tuple[str, ...],
) -> None:
    """Publish a recording as a camera, on image and camera_info.

    SOURCE is a TUM-layout folder. The messages carry the recording's own stamps.
    """
    recording = open_recording(source, camera)
    require_ros()
    from p1ac_ros.ros.player import Player
    from p1ac_ros.ros.runtime.context import camera_node

    with camera_node("p1ac_play", remappings) as node:
        player = Player(node, recording, frame_id)
        if wait:
            click.echo(f"Waiting for a subscriber to {node.resolve_topic_name('image')}", err=True)
            while not player.has_subscriber():
                time.sleep(_POLL_PERIOD)
        time.sleep(_DISCOVERY_TIME)
        player.play(rate, progress_bar)
