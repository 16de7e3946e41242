"""`p1ac map`."""

import click

from p1ac_ros.cli.map.align import align
from p1ac_ros.cli.map.build import build
from p1ac_ros.cli.map.extend import extend
from p1ac_ros.cli.map.grid import grid
from p1ac_ros.cli.map.info import info

command = click.Group(
    "map",
    [align, build, extend, grid, info],
    help="Build, extend, align and describe maps, and make their grids.",
)
