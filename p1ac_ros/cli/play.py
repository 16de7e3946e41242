"""p1ac play: publish a recording as a camera."""

import signal
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from p1ac_ros.cli.options import PATH, cameras_option, imu_option, positive
from p1ac_ros.cli.terminal import progress_bar
from p1ac_ros.io.bags.reader import IMU, open_bag
from p1ac_ros.io.layouts.layout import CameraChoice
from p1ac_ros.io.rigs.members import is_bag_source
from p1ac_ros.io.rigs.opening import RigChoice, open_rig
from p1ac_ros.ros.interfaces import ensure_interfaces
from p1ac_ros.support.errors import InputError

if TYPE_CHECKING:
    from p1ac_ros.ros.playlists import Playlist

_POLL_PERIOD = 0.1
# For the last image's TF, which RViz would else get after the clock's jump, and show all along.
_LOOP_PAUSE = 0.3
_DISCOVERY_TIME = 1.0  # for subscribers to find the publishers, and to follow their QoS


@click.command("play")
@click.argument("source", type=PATH)
@click.option(
    "--camera",
    type=PATH,
    metavar="FILE",
    help="A folder's or a video's calibration.  [default: SOURCE/camera.yaml]",
)
@cameras_option
@imu_option
@click.option(
    "--rate",
    default=1.0,
    show_default=True,
    callback=positive,
    help="The speed, as a multiple of the recording's own.",
)
@click.option("--frame-id", help="Their optical frame.  [default: camera]")
@click.option("--loop", is_flag=True, help="Start over at the end, until interrupted.")
@click.option(
    "--clock/--no-clock",
    default=True,
    show_default=True,
    help="Publish the recording's time on /clock.",
)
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
    cameras: str,
    imu: bool,
    rate: float,
    frame_id: str | None,
    loop: bool,
    clock: bool,
    wait: bool,
    remappings: tuple[str, ...],
) -> None:
    """Publish a recording as a camera, with its own stamps.

    SOURCE is a TUM-layout folder, a folder of images or a video, which go out on image and
    camera_info, or a bag (MCAP, SQLite or ROS 1), whose images, CameraInfo and TF keep their
    topics. With --cameras, each camera's topics are in a namespace of its name.
    """
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        _on_stop_signals(_interrupt_once)
        stack.callback(_on_stop_signals, signal.SIG_IGN)  # Python resets handlers as it exits
        playlist = _playlist(stack, source, camera, RigChoice(cameras, imu), frame_id)
        from p1ac_ros.ros.player import Player
        from p1ac_ros.ros.runtime.context import camera_node

        # From here a signal only asks, since ROS must not be interrupted within a call.
        stopped: list[object] = []
        _on_stop_signals(lambda *signalled: stopped.append(signalled))

        def sleep(seconds: float) -> None:
            if stopped:
                raise KeyboardInterrupt
            time.sleep(seconds)

        node = stack.enter_context(camera_node("p1ac_play", remappings))
        player = Player(node, playlist, publishes_clock=clock)
        if wait:
            topics = " or ".join(map(node.resolve_topic_name, playlist.image_topics))
            click.echo(f"Waiting for a subscriber to {topics}", err=True)
            while not player.has_subscriber():
                sleep(_POLL_PERIOD)
        sleep(_DISCOVERY_TIME)
        player.play(rate, progress_bar, sleep)
        while loop:
            sleep(_LOOP_PAUSE)
            player.play(rate, progress_bar, sleep)
        player.flush()


def _playlist(
    stack: ExitStack, source: Path, camera: Path | None, rig: RigChoice, frame_id: str | None
) -> "Playlist":
    if not is_bag_source(source, rig.cameras):
        recording = open_rig(source, CameraChoice(camera), rig, progress_bar)
        ensure_interfaces()
        from p1ac_ros.ros.playlists import folder_playlist

        return folder_playlist(recording, frame_id)
    if camera is not None or frame_id is not None:
        raise InputError(
            f"{source}: a bag is played as recorded, so --camera and --frame-id do not apply; "
            "the localizer takes a calibration as camera_file"
        )
    if rig.cameras:
        raise InputError(
            f"{source}: all of a bag's cameras are played, so --cameras does not apply"
        )
    bag = stack.enter_context(open_bag(source))
    bag.image_topics()  # refuses a bag that has none
    if rig.imu and not bag.topics_of(IMU):
        raise InputError(f"{source}: the bag has no IMU topic")
    ensure_interfaces()
    from p1ac_ros.ros.playlists import bag_playlist

    return bag_playlist(bag, rig.imu)


def _on_stop_signals(handler: Callable[..., object] | signal.Handlers) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as by nohup
            signal.signal(number, handler)


def _interrupt_once(*_: object) -> None:
    # Under ros2 launch Ctrl-C comes twice, and the second must not break the clean-up.
    _on_stop_signals(signal.SIG_IGN)
    raise KeyboardInterrupt
