"""`p1ac bench`."""

from pathlib import Path
from typing import Any

import click

from p1ac_ros.cli.options import PATH, chosen_settings, independent_option, settings_options
from p1ac_ros.cli.terminal import progress_bar
from p1ac_ros.experiments.peer import load_poselib
from p1ac_ros.experiments.scenes import compare, describe_comparison, find_scenes
from p1ac_ros.experiments.scoring import Tolerance

_POSITIVE = click.FloatRange(0, min_open=True)


@click.group("bench")
def command() -> None:
    """Run a benchmark."""


@command.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--tolerance",
    type=(_POSITIVE, _POSITIVE),
    default=(Tolerance.distance, Tolerance.angle_deg),
    show_default=True,
    metavar="METRES DEGREES",
    help="Within which a pose counts as right.",
)
@independent_option
@settings_options
def scenes(folder: Path, tolerance: tuple[float, float], independent: bool, **options: Any) -> None:
    """Compare with a SIFT and PoseLib localizer on the scenes in DIR.

    A scene is a folder with map/ and query/ in the TUM layout. DIR is one, or holds several.
    """
    settings, found = chosen_settings(options), find_scenes(folder)
    load_poselib()
    for scene in found:
        comparison = compare(scene, Tolerance(*tolerance), settings, independent, progress_bar)
        click.echo(describe_comparison(comparison))
