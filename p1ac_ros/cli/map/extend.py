"""`p1ac map extend`."""

from pathlib import Path
from typing import Any

import click

from p1ac_ros.cli.localizing import camera_choice
from p1ac_ros.cli.map.info import warn_of_weaknesses
from p1ac_ros.cli.options import PATH, camera_options, name_option, weights_option
from p1ac_ros.cli.terminal import progress_bar
from p1ac_ros.features.extractors import load_extractors
from p1ac_ros.io.bags.poses import PoseChoice
from p1ac_ros.io.map_sources import MapChoice, open_visit
from p1ac_ros.mapping.builder import EmptyMapError
from p1ac_ros.mapping.extension.extender import extend_map
from p1ac_ros.mapping.workers import Workers, open_executor
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.maps.summary import summarize
from p1ac_ros.support.errors import blaming
from p1ac_ros.support.files import check_writable
from p1ac_ros.support.jit import compile_kernels


@click.command()
@click.argument("map_file", metavar="MAP", type=PATH)
@click.argument("source", type=PATH)
@click.option(
    "-o", "--output", type=PATH, required=True, metavar="NEW_MAP", help="The map to write."
)
@camera_options
@name_option("--depth-topic", "TOPIC", "A bag's depth images, if it has several.")
@click.option("--no-depth", is_flag=True, help="Leave the depth images out.")
@name_option("--camera-frame", "FRAME", "The optical frame, if a bag's images name another.")
@click.option("--all-frames", is_flag=True, help="Consider every image, with no keyframes.")
@click.option("--drop-changed", is_flag=True, help="Drop the old views that SOURCE contradicts.")
@click.option("--dask", metavar="ADDRESS", help="Work on the Dask cluster with this scheduler.")
@weights_option
def extend(map_file: Path, source: Path, output: Path, drop_changed: bool, **options: Any) -> None:
    """Add to MAP the views of SOURCE that show something new. SOURCE needs no poses."""
    check_writable(output, inputs=[map_file, source])
    old = OrientedPointMap.load(map_file)
    extractors = load_extractors(old.feature_type, old.retrieval_method, options["weights"])
    reading = {name: options[name] for name in ("depth_topic", "no_depth", "all_frames")}
    frame = PoseChoice(camera_frame=options["camera_frame"])
    with open_executor(options["dask"]) as executor:
        visit = open_visit(
            source, MapChoice(camera_choice(options), frame, **reading), progress_bar
        )
        compile_kernels(progress_bar)
        with blaming(source, EmptyMapError):
            found = extend_map(
                old, visit, extractors, Workers(executor, progress_bar), drop_changed
            )
    found.map.save(output)

    changed = f"{len(found.contradicted)} old views"
    if found.contradicted:
        fate = "dropped" if drop_changed else "kept without --drop-changed"
        changed += f", such as {found.contradicted[0]!r}; {fate}"
    click.echo(
        f"keyframes:    {len(visit.images)}, of which {found.fixed} have a fix\n"
        f"added:        {found.added} views\n"
        f"changed:      {changed}\n"
        f"Wrote {output}\n{summarize(found.map)}"
    )
    warn_of_weaknesses(found.map, output)
