"""The options that say how a map command reads its SOURCE."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import click

from p1ac_ros.cli.localizing import camera_choice
from p1ac_ros.cli.options import PATH, name_option, together
from p1ac_ros.io.bags.poses import PoseChoice
from p1ac_ros.io.map_sources import MapChoice

camera_frame_option = name_option(
    "--camera-frame", "FRAME", "The optical frame, if a bag's images name another."
)
pose_options = together(
    click.option(
        "--poses", type=PATH, metavar="FILE", help="A TUM trajectory, in place of SOURCE's."
    ),
    name_option("--pose-topic", "TOPIC", "A bag's /tf, or its pose or odometry topic."),
    name_option(
        "--pose-frame", "FRAME", "The frame in a bag that the topic or the file has poses of."
    ),
    name_option("--map-frame", "FRAME", "The frame in a bag that the map is to be in."),
    camera_frame_option,
)
depth_options = together(
    name_option("--depth-topic", "TOPIC", "A bag's depth images, if it has several."),
    click.option("--no-depth", is_flag=True, help="Leave the depth images out."),
)
images_option = click.option(
    "--images", type=PATH, metavar="DIR", help="The images of a COLMAP model."
)


def map_choice(options: Mapping[str, Any]) -> MapChoice:
    """From the options that are named as its fields. A command need not have them all."""

    def given(group: type) -> dict[str, Any]:
        return {f.name: options[f.name] for f in dataclasses.fields(group) if f.name in options}

    fields = given(MapChoice)
    fields.update(camera=camera_choice(options), poses=PoseChoice(**given(PoseChoice)))
    return MapChoice(**fields)
