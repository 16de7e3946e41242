"""`p1ac map grid`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

from p1ac_ros.cli.map.source_options import camera_frame_option, depth_options, map_choice
from p1ac_ros.cli.options import (
    NEW_PLOT,
    NEW_TEXT,
    PATH,
    camera_options,
    mask_option,
    metres_option,
    name_option,
    output_option,
    weights_option,
)
from p1ac_ros.cli.terminal import progress_bar
from p1ac_ros.io.bags.laser import bag_scans
from p1ac_ros.io.grid_files import picture_of, write_grid
from p1ac_ros.io.keyframe_folder import is_keyframe_folder
from p1ac_ros.io.layouts.common import BagSource
from p1ac_ros.io.layouts.layout import refuse_options
from p1ac_ros.io.map_sources import open_visit
from p1ac_ros.io.sources import kind_of
from p1ac_ros.mapping.extension.visit import localized
from p1ac_ros.mapping.grid.occupancy import FREE, OCCUPIED, Fan
from p1ac_ros.mapping.grid.ranges import range_fans
from p1ac_ros.mapping.grid.site import floor_height, grid_of
from p1ac_ros.mapping.grid.stixels import stixel_fans
from p1ac_ros.mapping.workers import Workers, open_executor
from p1ac_ros.maps.oriented_point_map import OrientedPointMap
from p1ac_ros.support.errors import InputError, blaming

_ABOVE_CAMERA = 0.1  # metres
_MAX_SIGMA = 0.1  # of a fix that places a scan, in metres


@click.command()
@click.argument("map_file", metavar="MAP", type=PATH)
@click.argument("source", type=PATH, required=False)
@output_option(NEW_TEXT, "FILE.yaml", "The grid to write. Its picture goes beside it, as FILE.png.")
@metres_option("--resolution", "A cell's side.", 0.05)
@metres_option("--height", "The robot's.  [default: 0.1 m over the camera]")
@camera_options
@name_option("--scan-topic", "TOPIC", "A bag's LaserScan, if it has several.")
@depth_options
@camera_frame_option
@mask_option
@weights_option
def grid(
    map_file: Path,
    source: Path | None,
    output: Path,
    resolution: float,
    height: float | None,
    **options: Any,
) -> None:
    """Write the occupancy grid that Nav2 plans in, in the frame of MAP.

    It comes from the map's own images, or from the depth images and laser scans of SOURCE.
    """
    NEW_PLOT(picture_of(output))
    if source is None:
        refuse_options(map_file, "a grid without SOURCE", **options)
    site = OrientedPointMap.load(map_file)
    with blaming(map_file):
        floor = floor_height(site)
    cameras = float(np.percentile([view.map_from_camera[2, 3] for view in site.views], 90))
    heights = floor, floor + height if height else cameras + _ABOVE_CAMERA
    with open_executor() as executor:
        if source:
            fans = _of_source(site, source, options, heights)
        else:
            fans = stixel_fans(site.views, floor, Workers(executor, progress_bar))
        found = grid_of(site, fans, heights[1], resolution)
    write_grid(output, found)
    free, occupied = (np.sum(found.cells == kind) * resolution**2 for kind in (FREE, OCCUPIED))
    click.echo(
        f"Wrote {output} and {picture_of(output)}\n"
        f"floor:        at z = {floor:.2f} m, for a robot {heights[1] - floor:.2f} m high\n"
        f"cells:        {found.cells.shape[1]} x {found.cells.shape[0]}, of {resolution:g} m\n"
        f"area:         {free:.1f} square metres free, {occupied:.1f} occupied"
    )


def _of_source(
    site: OrientedPointMap, source: Path, options: dict[str, Any], heights: tuple[float, float]
) -> Iterator[Fan]:
    choice, topic, scans = map_choice(options), options["scan_topic"], {}
    visit = open_visit(source, choice, progress_bar)
    if not is_keyframe_folder(source) and kind_of(source) is BagSource:
        images, frame = choice.camera.image_topic, choice.poses.camera_frame
        scans = bag_scans(source, images, frame, topic, visit.stamps, progress_bar)
    else:
        refuse_options(source, "what is no bag", scan_topic=topic)
    if not (scans or any(image.read_depth for image in visit.images)):
        raise InputError(
            f"{source}: has no depth image and no LaserScan at the time of an image; "
            "leave it out for a grid from the map's own images"
        )
    fixes = localized(site, visit, options["weights"], progress_bar)[1].fixes
    if not (sure := [fix for fix in fixes if fix.covariance[:3, :3].trace() < _MAX_SIGMA**2]):
        raise InputError(f"{source}: none of its keyframes could be localized in the map")
    click.echo(f"keyframes:    {len(visit.stamps)}, of which {len(sure)} have a close fix")
    return range_fans(visit.images, scans, sure, heights, progress_bar)
