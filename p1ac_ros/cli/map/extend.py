"""`p1ac map extend`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from p1ac_ros.cli.localizing import Localizers, camera_choice
from p1ac_ros.cli.map.info import warn_of_weaknesses
from p1ac_ros.cli.options import (
    NEW_MAP,
    PATH,
    camera_options,
    cameras_option,
    mask_option,
    name_option,
    weights_option,
)
from p1ac_ros.cli.terminal import progress_bar
from p1ac_ros.features.extractors import Extractors, load_extractors
from p1ac_ros.io.bags.poses import PoseChoice
from p1ac_ros.io.layouts.layout import refuse_options
from p1ac_ros.io.map_sources import MapChoice, open_visit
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
@click.option(
    "-o", "--output", type=NEW_MAP, required=True, metavar="NEW_MAP", help="The map to write."
)
@camera_options
@cameras_option
@name_option("--depth-topic", "TOPIC", "A bag's depth images, if it has several.")
@click.option("--no-depth", is_flag=True, help="Leave the depth images out.")
@name_option("--camera-frame", "FRAME", "The optical frame, if a bag's images name another.")
@mask_option
@click.option("--all-frames", is_flag=True, help="Consider every image, with no keyframes.")
@click.option("--drop-changed", is_flag=True, help="Drop the old views that SOURCE contradicts.")
@click.option("--keep-changed", is_flag=True, help="Keep even those that two visits contradict.")
@click.option("--dask", metavar="ADDRESS", help="Work on the Dask cluster with this scheduler.")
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
    localizers = Localizers({"map_file": map_file, "mask_file": None, "weights": weights})
    old = localizers.map
    extractors = load_extractors(old.feature_type, old.retrieval_method, weights)
    with open_executor(dask) as executor:
        workers = Workers(executor, progress_bar)
        if is_map_file(source):
            refuse_options(source, "a map", camera=options.pop("camera_file"), **options)
            addition = _of_map(localizers, source, extractors, workers)
        else:
            addition = _of_footage(old, source, options, extractors, workers)
    dropping: Dropping = "all" if drop_changed else "none" if keep_changed else "confirmed"
    found = extend_map(old, addition, dropping, progress_bar)
    found.map.save(output)

    changed = f"{len(found.contradicted)} old views"
    if found.contradicted:
        changed += f", such as {found.contradicted[0]!r}; {found.dropped} dropped"
    if found.dropped < len(found.contradicted):
        changed += ", and the others kept without --drop-changed"
    notes = addition.notes | mending_notes(addition.history or History())
    for name, note in (notes | {"added": f"{found.added} views", "changed": changed}).items():
        click.echo(f"{name + ':':14}{note}")
    click.echo(f"Wrote {output}\n{summarize(found.map)}")
    warn_of_weaknesses(found.map, output)


def _of_footage(
    old: OrientedPointMap,
    source: Path,
    options: dict[str, Any],
    extractors: Extractors,
    workers: Workers,
) -> Addition:
    names = "depth_topic", "no_depth", "all_frames", "cameras", "mask"
    frame = PoseChoice(camera_frame=options["camera_frame"])
    choice = MapChoice(camera_choice(options), frame, **{name: options[name] for name in names})
    visit = open_visit(source, choice, progress_bar)
    with blaming(source, EmptyMapError):
        return addition_of_visit(old, visit, extractors, workers, choice.all_frames)


def _of_map(
    localizers: Localizers, source: Path, extractors: Extractors, workers: Workers
) -> Addition:
    old, other = localizers.map, OrientedPointMap.load(source)
    with blaming(source):
        if other.feature_type != old.feature_type:
            raise InputError(
                f"its features are {other.feature_type}, and the map's {old.feature_type}; "
                "extend with the recording that it was built from"
            )
        fit = fit_maps(localized_pairs(images_of(other), localizers.masked, progress_bar)[:, ::-1])
    addition = addition_of_map(old, moved_map(other, fit.new_from_map), extractors, workers)
    return replace(addition, notes=fit.notes())
