"""`p1ac map info`."""

import logging
from pathlib import Path

import click

from p1ac_ros.cli.options import PATH
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.maps.ply_export import export_ply
from p1ac_ros.maps.summary import summarize, weaknesses
from p1ac_ros.support.files import check_plot_file, check_writable

_log = logging.getLogger(__name__)


@click.command()
@click.argument("map_file", metavar="MAP", type=PATH)
@click.option(
    "--plot", "plot_file", type=PATH, metavar="FILE.png", help="Draw it: PNG, SVG or PDF."
)
@click.option("--ply", "ply_file", type=PATH, metavar="FILE.ply", help="Export points and normals.")
def info(map_file: Path, plot_file: Path | None, ply_file: Path | None) -> None:
    """Describe MAP, and warn of what makes it weak."""
    if plot_file:
        check_plot_file(plot_file)
    if ply_file:
        check_writable(ply_file, inputs=[map_file])
    described = OrientedPointMap.load(map_file)
    click.echo(summarize(described))
    warn_of_weaknesses(described, map_file)
    if plot_file:
        from p1ac_ros.experiments.plots.maps import save_map_plot  # Matplotlib is slow to import

        save_map_plot(plot_file, described)
        click.echo(f"Wrote {plot_file}")
    if ply_file:
        export_ply(ply_file, described)
        click.echo(f"Wrote {ply_file}")


def warn_of_weaknesses(described: OrientedPointMap, map_file: Path) -> None:
    for weakness in weaknesses(described):
        _log.warning("%s: %s", map_file, weakness)
