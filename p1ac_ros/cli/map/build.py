"""`p1ac map build`."""

from pathlib import Path
from typing import Any

import click

from p1ac_ros.cli.map.info import warn_of_weaknesses
from p1ac_ros.cli.map.source_options import map_choice, pose_options
from p1ac_ros.cli.options import (
    NEW_MAP,
    PATH,
    camera_options,
    cameras_option,
    features_option,
    mask_option,
    name_option,
    positive,
    weights_option,
)
from p1ac_ros.cli.terminal import progress_bar
from p1ac_ros.features.extractors import RETRIEVAL_METHODS, VLAD, load_extractors
from p1ac_ros.io.map_sources import open_map_source
from p1ac_ros.mapping import builder
from p1ac_ros.mapping.adjustment.pose_refinement import BrokenDriveError
from p1ac_ros.mapping.builder import EmptyMapError, Recipe
from p1ac_ros.mapping.reduction.thinning import thinned_map
from p1ac_ros.mapping.verdict import verdict
from p1ac_ros.mapping.workers import Workers, open_executor
from p1ac_ros.maps.summary import summarize
from p1ac_ros.support.errors import InputError, blaming


@click.command()
@click.argument("source", type=PATH)
@click.option(
    "-o", "--output", type=NEW_MAP, required=True, metavar="MAP", help="The map to write."
)
@camera_options
@cameras_option
@name_option("--depth-topic", "TOPIC", "A bag's depth images, if it has several.")
@click.option("--no-depth", is_flag=True, help="Leave the depth images out.")
@pose_options
@mask_option
@click.option("--reconstruct", is_flag=True, help="Compute the poses with pycolmap.")
@click.option("--images", type=PATH, metavar="DIR", help="The images of a COLMAP model.")
@click.option(
    "--scale", type=float, callback=positive, metavar="METRES", help="The poses' unit of length."
)
@click.option("--all-frames", is_flag=True, help="Make every image a view, with no keyframes.")
@click.option(
    "--mesh", type=PATH, metavar="FILE", help="A mesh or a PLY cloud, for depth and normals."
)
@click.option("--refine", is_flag=True, help="Correct rough or drifting poses, and close loops.")
@click.option("--no-refine", is_flag=True, help="Keep the poses, even if they are odometry.")
@click.option("--no-thinning", is_flag=True, help="Keep what other views make up for.")
@click.option("--dask", metavar="ADDRESS", help="Work on the Dask cluster with this scheduler.")
@features_option
@click.option(
    "--retrieval",
    type=click.Choice(RETRIEVAL_METHODS),
    default=VLAD,
    show_default=True,
    help="How a frame finds the views that look like it. dinov2 needs the extra learned.",
)
@weights_option
def build(
    source: Path,
    output: Path,
    refine: bool,
    no_refine: bool,
    no_thinning: bool,
    dask: str | None,
    features: str,
    retrieval: str,
    weights: Path | None,
    **options: Any,
) -> None:
    """Build a map from SOURCE.

    SOURCE is a TUM-layout folder, a bag (MCAP, SQLite or ROS 1), a COLMAP model, a folder of
    images or a video. The last two get their poses from --poses, or else from pycolmap.
    """
    if refine and no_refine:
        raise InputError("give --refine or --no-refine, not both")
    extractors = load_extractors(features, retrieval, weights)
    with open_executor(dask) as executor:
        found = open_map_source(source, map_choice(options), progress_bar)
        for name, note in found.notes.items():
            click.echo(f"{name + ':':14}{note}")
        # A mesh is in the frame of the poses as they are.
        refines = refine or bool(found.refinement.drifts and not (no_refine or options["mesh"]))
        if not found.refinement.has_scale:
            if no_refine:
                raise InputError(
                    "a rig's scale comes from refinement; with --no-refine, give --scale"
                )
            refines = True
        elif refines and not refine:
            click.echo(f"{'refinement:':14}chosen, since the poses are odometry")
        known = found.refinement
        recipe = Recipe(
            extractors,
            refine=known if refines else None,
            rescue=None if no_refine or options["mesh"] else known,
            drops_repeats=not (no_thinning or options["all_frames"]),
        )
        with blaming(source, EmptyMapError), blaming(source, BrokenDriveError):
            whole = builder.build(found.images, recipe, Workers(executor, progress_bar))
    built = whole.map if no_thinning else thinned_map(whole.map)
    built.save(output)
    click.echo(f"Wrote {output}\n{summarize(built)}")
    warn_of_weaknesses(built, output)
    click.echo(verdict(built, whole.history))
