"""`p1ac map align`."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from p1ac_ros.cli.localizing import Localizers
from p1ac_ros.cli.map.source_options import images_option, map_choice, pose_options
from p1ac_ros.cli.options import (
    NEW_MAP,
    PATH,
    camera_options,
    cameras_option,
    mask_option,
    metres_option,
    output_option,
    weights_option,
)
from p1ac_ros.cli.terminal import echo_notes, progress_bar
from p1ac_ros.geometry.poses import mean_up
from p1ac_ros.io.layouts.layout import refuse_options
from p1ac_ros.io.map_sources import MapSource, open_map_source
from p1ac_ros.io.rigs.members import members_of
from p1ac_ros.io.tables.positions import read_positions
from p1ac_ros.io.trajectory import read_trajectory
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.reports.registration.fit import MAX_ERROR, moved_map
from p1ac_ros.reports.registration.pose_fit import fit_poses, localized_pairs, stamped_pairs
from p1ac_ros.reports.registration.position_fit import fit_positions
from p1ac_ros.support.errors import InputError, blaming


@click.command()
@click.argument("map_file", metavar="MAP", type=PATH)
@click.argument("source", type=PATH, required=False)
@output_option(NEW_MAP, "NEW", "The map to write.")
@click.option(
    "--trajectories",
    type=PATH,
    nargs=2,
    metavar="IN_MAP IN_OTHER",
    help="Two pose files of one drive: from p1ac localize, and in the other frame.",
)
@click.option(
    "--positions",
    type=PATH,
    metavar="FILE",
    help="Rows of 'map_x map_y map_z x y z' or 'view x y z'. Without z, the map stays level.",
)
@click.option("--keep-scale", is_flag=True, help="Only turn and shift the map.")
@metres_option("--max-error", "How far from the fit a pose or a position may be.", MAX_ERROR)
@camera_options
@cameras_option
@pose_options
@images_option
@metres_option("--scale", "The unit of SOURCE's poses.")
@mask_option
@weights_option
def align(
    map_file: Path,
    source: Path | None,
    output: Path,
    trajectories: tuple[Path, Path] | None,
    positions: Path | None,
    keep_scale: bool,
    max_error: float,
    **options: Any,
) -> None:
    """Move and scale MAP into another frame, such as that of Nav2's grid or a floor plan.

    Give SOURCE, --trajectories or --positions. SOURCE is a recording with poses in that frame,
    as map build takes it; its keyframes are localized in MAP.
    """
    if sum(map(bool, (source, trajectories, positions))) != 1:
        raise InputError("give exactly one of SOURCE, --trajectories and --positions")
    if not source:
        refuse_options(map_file, "an alignment without SOURCE", **options)

    if source:
        localizers = Localizers(map_file, options["weights"])
        old, found = localizers.map, _posed_source(source, options)
        echo_notes({name: note for name, note in found.notes.items() if name != "depth"})
        with blaming(source):
            pairs = localized_pairs(found.images, localizers.masked, progress_bar)
            fit = fit_poses(pairs, max_error, with_scale=not keep_scale)
    elif trajectories:
        old = OrientedPointMap.load(map_file)
        in_map, in_other = map(read_trajectory, trajectories)
        with blaming(" against ".join(map(str, trajectories))):
            fit = fit_poses(stamped_pairs(in_map, in_other), max_error, with_scale=not keep_scale)
    elif positions:
        old = OrientedPointMap.load(map_file)
        rows = read_positions(positions, [(v.name, v.map_from_camera[:3, 3]) for v in old.views])
        up = mean_up(np.array([view.map_from_camera for view in old.views]))
        with blaming(positions):
            fit = fit_positions(rows, up, max_error, with_scale=not keep_scale)

    echo_notes(fit.notes())
    moved_map(old, fit.new_from_map).save(output)
    click.echo(f"Wrote {output}")


def _posed_source(source: Path, options: dict[str, Any]) -> MapSource:
    choice = map_choice({**options, "no_depth": True})
    layout = members_of(source, choice.camera, choice.cameras)[0].layout
    # Poses that pycolmap computes, as it does for map build, would be in no frame of use.
    files = layout.pose_file(), source / "groundtruth.txt"
    if layout.may_lack_poses and not (choice.poses.poses or any(map(Path.exists, files))):
        raise InputError(f"{source}: has no poses to align the map to; give --poses FILE")
    return open_map_source(source, choice, progress_bar)
