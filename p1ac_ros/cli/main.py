"""The `p1ac` command: finds the subcommand, and turns bad input into exit status 2."""

import importlib
import logging
import os
from typing import Any

import click

from p1ac_ros import __version__
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.overwriting import guarding_inputs

_COMMANDS = (
    "bench",
    "calibrate",
    "check",
    "compile",
    "demo",
    "evaluate",
    "localize",
    "map",
    "play",
)


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    """Each command is the `command` of its own module, imported when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        # OpenCV would print its own message for a damaged image beside ours.
        os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")
        command: click.Command = importlib.import_module(f"p1ac_ros.cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with guarding_inputs():
                return super().invoke(ctx)
        except InputError as error:
            raise _BadInput(str(error)) from None


@click.group("p1ac", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="p1ac")
def main() -> None:
    """Localize a camera in a map of oriented points, from single affine correspondences."""
    logging.basicConfig(format="Warning: %(message)s", level=logging.WARNING)
