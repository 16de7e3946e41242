"""`p1ac compile`."""

import importlib
from pathlib import Path

import click

from p1ac_ros.cli.terminal import progress_bar
from p1ac_ros.ros.interfaces import RosMissingError, ensure_interfaces
from p1ac_ros.support.jit import compile_kernels

_PACKAGE = Path(__file__).parents[1]


@click.command("compile")
@click.option("--no-ros", is_flag=True, help="Leave out the ROS messages.")
def command(no_ros: bool) -> None:
    """Compile all kernels and the ROS messages now, so that no first run has to.

    The kernels serve this kind of CPU only, unless NUMBA_CPU_NAME names another.
    """
    for path in sorted(_PACKAGE.rglob("*.py")):
        if b"kernel\ndef " in path.read_bytes():  # other modules may need torch or ROS
            importlib.import_module(
                ".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts)
            )
    compile_kernels(progress_bar, optional_too=True)
    click.echo("The kernels are compiled.")
    if not no_ros:
        try:
            ensure_interfaces()
            click.echo("The ROS messages are built.")
        except RosMissingError:
            click.echo("ROS 2 is not available, so its messages were not built.")
