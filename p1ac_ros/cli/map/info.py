"""`p1ac map info`."""

import logging
from pathlib import Path

import click

from p1ac_ros.cli.options import NEW_PLOT, NEW_TEXT, PATH
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.maps.ply_export import export_ply
from p1ac_ros.maps.summary import summarize, weaknesses
from p1ac_ros.reports.runs import read_walk
from p1ac_ros.support.errors import InputError

_log = logging.getLogger(__name__)


@click.command()
@click.argument("map_file", metavar="MAP", type=PATH)
@click.option(
    "--plot", "plot_file", type=NEW_PLOT, metavar="FILE.png", help="Draw it: PNG, SVG or PDF."
)
@click.option(
    "--ply", "ply_file", type=NEW_TEXT, metavar="FILE.ply", help="Export points and normals."
)
@click.option(
    "--coverage",
    "coverage_file",
    type=NEW_PLOT,
    metavar="FILE.png",
    help="Draw where, and looking which way, a camera is likely to get a fix.",
)
@click.option(
    "--report",
    "report_file",
    type=PATH,
    metavar="FILE.json",
    help="Mark the frames of this report of p1ac localize on --coverage.",
)
def info(
    map_file: Path,
    plot_file: Path | None,
    ply_file: Path | None,
    coverage_file: Path | None,
    report_file: Path | None,
) -> None:
    """Describe MAP, and warn of what makes it weak."""
    if report_file and not coverage_file:
        raise InputError("--report is read to mark its frames on a plot; give --coverage FILE.png")
    walk = read_walk(report_file) if report_file else None
    described = OrientedPointMap.load(map_file)
    click.echo(summarize(described))
    warn_of_weaknesses(described, map_file)
    if plot_file:
        from p1ac_ros.reports.plots import save_map_plot  # Matplotlib is slow to import

        save_map_plot(plot_file, described)
        click.echo(f"Wrote {plot_file}")
    if coverage_file:
        from p1ac_ros.reports.plots import save_coverage_plot

        save_coverage_plot(coverage_file, described, walk)
        click.echo(f"Wrote {coverage_file}")
    if ply_file:
        export_ply(ply_file, described)
        click.echo(f"Wrote {ply_file}")


def warn_of_weaknesses(described: OrientedPointMap, map_file: Path) -> None:
    for weakness in weaknesses(described):
        _log.warning("%s: %s", map_file, weakness)
