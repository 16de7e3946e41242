"""`p1ac map info`."""

from pathlib import Path

import click

from p1ac_ros.cli.options import PATH
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.maps.summary import summarize


@click.command()
@click.argument("map_file", metavar="MAP", type=PATH)
def info(map_file: Path) -> None:
    """Describe MAP."""
    click.echo(summarize(OrientedPointMap.load(map_file)))
