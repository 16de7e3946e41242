"""`p1ac map`."""

import click

from p1ac_ros.cli.map.build import build
from p1ac_ros.cli.map.extend import extend
from p1ac_ros.cli.map.info import info

command = click.Group("map", [build, extend, info], help="Build and describe maps.")
