"""`p1ac map build`."""

from pathlib import Path
from typing import Any

import click

from p1ac_ros.cli.map.info import warn_of_weaknesses
from p1ac_ros.cli.map.source_options import depth_options, images_option, map_choice, pose_options
from p1ac_ros.cli.options import (
    NEW_MAP,
    PATH,
    camera_options,
    cameras_option,
    dask_option,
    features_option,
    mask_option,
    metres_option,
    output_option,
    weights_option,
)
from p1ac_ros.cli.terminal import echo_notes, progress_bar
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
@output_option(NEW_MAP, "MAP", "The map to write.")
@camera_options
@cameras_option
@depth_options
@pose_options
@mask_option
@click.option("--reconstruct", is_flag=True, help="Compute the poses with pycolmap.")
@images_option
@metres_option("--scale", "The poses' unit of length.")
@click.option("--all-frames", is_flag=True, help="Make every image a view, with no keyframes.")
@click.option(
    "--mesh", type=PATH, metavar="FILE", help="A mesh or a PLY cloud, for depth and normals."
)
@click.option("--refine", is_flag=True, help="Correct rough or drifting poses, and close loops.")
@click.option("--no-refine", is_flag=True, help="Keep the poses, even if they are odometry.")
@click.option("--no-thinning", is_flag=True, help="Keep what other views make up for.")
@dask_option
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
        echo_notes(found.notes)
        known = found.refinement
        # A mesh is in the frame of the poses as they are.
        may_move = not (no_refine or options["mesh"])
        if not known.has_scale and no_refine:
            raise InputError("a rig's scale comes from refinement; with --no-refine, give --scale")
        if known.has_scale and known.drifts and may_move and not refine:
            echo_notes({"refinement": "chosen, since the poses are odometry"})
        refines = refine or not known.has_scale or (known.drifts and may_move)
        recipe = Recipe(
            extractors,
            refine=known if refines else None,
            rescue=known if may_move else None,
            drops_repeats=not (no_thinning or options["all_frames"]),
        )
        with blaming(source, EmptyMapError), blaming(source, BrokenDriveError):
            whole = builder.build(found.images, recipe, Workers(executor, progress_bar))
    built = whole.map if no_thinning else thinned_map(whole.map)
    built.save(output)
    click.echo(f"Wrote {output}\n{summarize(built)}")
    warn_of_weaknesses(built, output)
    click.echo(verdict(built, whole.history))
