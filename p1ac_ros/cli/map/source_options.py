"""The options that say how a SOURCE with poses is read."""

import dataclasses
from collections.abc import Callable
from typing import Any

import click

from p1ac_ros.cli.options import PATH, Command, name_option
from p1ac_ros.io.bags.poses import PoseChoice
from p1ac_ros.io.layouts.layout import CameraChoice
from p1ac_ros.io.map_sources import MapChoice

_POSE_OPTIONS: tuple[Callable[[Any], Any], ...] = (
    click.option(
        "--poses", type=PATH, metavar="FILE", help="A TUM trajectory, in place of SOURCE's."
    ),
    name_option("--pose-topic", "TOPIC", "A bag's /tf, or its pose or odometry topic."),
    name_option(
        "--pose-frame", "FRAME", "The frame in a bag that the topic or the file has poses of."
    ),
    name_option("--map-frame", "FRAME", "The frame in a bag that the map is to be in."),
    name_option("--camera-frame", "FRAME", "The optical frame, if a bag's images name another."),
)


def pose_options(command: Command) -> Command:
    """Add the options that are the fields of a `PoseChoice`."""
    for option in reversed(_POSE_OPTIONS):
        command = option(command)
    return command


def map_choice(options: dict[str, Any]) -> MapChoice:
    camera, poses = (
        {field.name: options.pop(field.name) for field in dataclasses.fields(group)}
        for group in (CameraChoice, PoseChoice)
    )
    return MapChoice(CameraChoice(**camera), PoseChoice(**poses), **options)
