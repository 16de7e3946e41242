"""Localizing a recording through the real nodes. Importing this module needs no ROS."""

from pathlib import Path

from p1ac_ros.io.recording import open_recording
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.ros.environment import load_ros_for_private_domains
from p1ac_ros.ros.interfaces import RosMissingError
from p1ac_ros.ros.replaying.frames import ReplayedFrame
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress, silently

__all__ = ["ReplayedFrame", "replay_through_nodes"]


def replay_through_nodes(
    map_file: Path, folder: Path, progress: Progress = silently, *, in_lockstep: bool = False
) -> list[ReplayedFrame]:
    """Play `folder` at its own rate to a map server and a localizer, and report on every frame.

    In lockstep, each frame waits for the last one's answer instead, so the machine's speed does not
    matter. The nodes are child processes, confined to this host and to a ROS domain of their own.
    """
    try:
        load_ros_for_private_domains()
    except RosMissingError as error:
        raise InputError(f"{error}, or use --no-ros") from None
    from p1ac_ros.ros.replaying.run import run

    OrientedPointMap.load(map_file)  # given a bad map, the nodes would wait for a better one
    return run(Path(map_file), open_recording(folder), progress, in_lockstep)
