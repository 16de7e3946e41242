"""`p1ac map extend`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from p1ac_ros.cli.localizing import Localizers
from p1ac_ros.cli.map.info import warn_of_weaknesses
from p1ac_ros.cli.map.source_options import camera_frame_option, depth_options, map_choice
from p1ac_ros.cli.options import (
    NEW_MAP,
    PATH,
    camera_options,
    cameras_option,
    dask_option,
    mask_option,
    output_option,
    weights_option,
)
from p1ac_ros.cli.terminal import echo_notes, progress_bar
from p1ac_ros.io.layouts.layout import refuse_options
from p1ac_ros.io.map_sources import open_visit
from p1ac_ros.mapping.adjustment.history import History
from p1ac_ros.mapping.builder import EmptyMapError
from p1ac_ros.mapping.extension.extender import (
    Addition,
    Dropping,
    addition_of_map,
    addition_of_visit,
    extend_map,
    images_of,
)
from p1ac_ros.mapping.verdict import mending_notes
from p1ac_ros.mapping.workers import Workers, open_executor
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.maps.storage.archive import is_map_file
from p1ac_ros.maps.summary import summarize
from p1ac_ros.reports.registration.fit import moved_map
from p1ac_ros.reports.registration.pose_fit import fit_maps, localized_pairs
from p1ac_ros.support.errors import InputError, blaming


@click.command()
@click.argument("map_file", metavar="MAP", type=PATH)
@click.argument("source", type=PATH)
@output_option(NEW_MAP, "NEW_MAP", "The map to write.")
@camera_options
@cameras_option
@depth_options
@camera_frame_option
@mask_option
@click.option("--all-frames", is_flag=True, help="Consider every image, with no keyframes.")
@click.option("--drop-changed", is_flag=True, help="Drop the old views that SOURCE contradicts.")
@click.option("--keep-changed", is_flag=True, help="Keep even those that two visits contradict.")
@dask_option
@weights_option
def extend(
    map_file: Path,
    source: Path,
    output: Path,
    drop_changed: bool,
    keep_changed: bool,
    dask: str | None,
    weights: Path | None,
    **options: Any,
) -> None:
    """Add to MAP the views of SOURCE that show something new.

    SOURCE is a recording, which needs no poses, a node's record_dir, or another map.
    """
    if drop_changed and keep_changed:
        raise InputError("give --drop-changed or --keep-changed, not both")
    localizers = Localizers(map_file, weights)
    old = localizers.map
    with open_executor(dask) as executor:
        workers = Workers(executor, progress_bar)
        if is_map_file(source):
            refuse_options(source, "a map", **options)
            addition = _of_map(localizers, source, workers)
        else:
            visit = open_visit(source, choice := map_choice(options), progress_bar)
            with blaming(source, EmptyMapError):
                addition = addition_of_visit(
                    old, visit, localizers.extractors, workers, choice.all_frames
                )
    dropping: Dropping = "all" if drop_changed else "none" if keep_changed else "confirmed"
    found = extend_map(old, addition, dropping, progress_bar)
    found.map.save(output)

    changed = f"{len(found.contradicted)} old views"
    if found.contradicted:
        changed += f", such as {found.contradicted[0]!r}; {found.dropped} dropped"
    if found.dropped < len(found.contradicted):
        changed += ", and the others kept without --drop-changed"
    notes = addition.notes | mending_notes(addition.history or History())
    echo_notes(notes | {"added": f"{found.added} views", "changed": changed})
    click.echo(f"Wrote {output}\n{summarize(found.map)}")
    warn_of_weaknesses(found.map, output)


def _of_map(localizers: Localizers, source: Path, workers: Workers) -> Addition:
    old, other = localizers.map, OrientedPointMap.load(source)
    with blaming(source):
        if other.feature_type != old.feature_type:
            raise InputError(
                f"its features are {other.feature_type}, and the map's {old.feature_type}; "
                "extend with the recording that it was built from"
            )
        fit = fit_maps(localized_pairs(images_of(other), localizers.masked, progress_bar)[:, ::-1])
    moved = moved_map(other, fit.new_from_map)
    addition = addition_of_map(old, moved, localizers.extractors, workers)
    return replace(addition, notes=fit.notes())
