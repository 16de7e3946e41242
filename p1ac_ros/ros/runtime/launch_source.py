"""What localize.launch.py must know of its camera, bag and map, printed as JSON.

`ros2 launch` runs under the system's Python, which lacks our libraries, so it asks this program.
"""

import json
import math
import os
import posixpath
import sys
from pathlib import Path

import numpy as np

from p1ac_ros.io.bags.reader import CAMERA_INFO, COMPRESSED_IMAGE, Bag, open_bag
from p1ac_ros.io.calibrations.camera_info import camera_info_topic
from p1ac_ros.io.layouts.common import BagSource
from p1ac_ros.io.rigs.members import is_rig_folder
from p1ac_ros.io.sources import kind_of
from p1ac_ros.maps.oriented_point_map import OrientedPointMap, parts_of
from p1ac_ros.ros.runtime.image_topics import image_topics_in
from p1ac_ros.support.errors import InputError


def main() -> None:
    try:
        print(json.dumps(describe(*sys.argv[1:])))
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


def describe(
    image: str, camera_info: str, bag: str, namespace: str, cameras: str = "", shown_map: str = ""
) -> dict[str, object]:
    """The arguments are the launch file's, and empty where they were not given."""
    names = [name.strip() for name in cameras.split(",")] if cameras else []
    if names and (image or camera_info):
        raise InputError("image and camera_info name the topics of one camera, and not of cameras")
    recorded_images: list[str] = []
    is_compressed = image.endswith("/compressed")
    is_bag = bool(bag) and not is_rig_folder(Path(bag), cameras) and kind_of(Path(bag)) is BagSource
    suits_rosbag2 = has_clock = False
    if is_bag:
        with open_bag(bag) as opened:
            recorded_images = _rig_topics(opened, [posixpath.join(namespace, n) for n in names])
            image = next(iter(recorded_images), image)
            image = opened.image_topic(image and posixpath.join(namespace, image))
            is_compressed = opened.topics[image].kind == COMPRESSED_IMAGE
            suits_rosbag2 = opened.suits_rosbag2(is_humble=os.environ.get("ROS_DISTRO") == "humble")
            has_clock = opened.has_clock
            recorded = opened.topics_of(CAMERA_INFO)
            if len(recorded) == len(opened.image_topics()) == 1:
                camera_info = camera_info or recorded[0]
    image = image or "image"
    return {
        "image": image,
        "camera_info": camera_info or camera_info_topic(image),
        "is_compressed": is_compressed,
        "is_bag": is_bag,
        "suits_rosbag2": suits_rosbag2,
        "has_clock": has_clock,
        "cameras": names,
        "recorded_images": recorded_images,
        "view": _view_of(Path(shown_map).expanduser()) if shown_map else {},
    }


def _view_of(map_file: Path) -> dict[str, object]:
    """The settings of RViz's orbit view that show the whole map, with its longer side across."""
    try:
        known = parts_of(OrientedPointMap.load(map_file)).catalogue
    except InputError:  # the map server says why, or waits for the file
        return {}
    centres = known.map_from_view[:, :3, 3]
    low, high = centres.min(axis=0), centres.max(axis=0)
    reach = math.dist(low, high) + 2 * float(np.nanmedian(known.scene_distance))
    width, depth, _ = high - low
    return {
        "Focal Point": dict(zip("XYZ", ((low + high) / 2).tolist(), strict=True)),
        "Distance": 1.2 * reach,
        "Yaw": 1.5 * math.pi if width >= depth else math.pi,
    }


def _rig_topics(bag: Bag, namespaces: list[str]) -> list[str]:
    """The image topic in each, all of one transport."""
    topics = bag.image_topics()
    found = [image_topics_in(posixpath.normpath(namespace), topics) for namespace in namespaces]
    for namespace, own in zip(namespaces, found, strict=True):
        if not own:
            raise InputError(f"{bag.path}: has no images in {namespace}, only {', '.join(topics)}")
    for is_compressed in (False, True):
        alike = [[t for t in own if t.endswith("/compressed") == is_compressed] for own in found]
        if all(alike):
            return [own[0] for own in alike]
    raise InputError(f"{bag.path}: some of the cameras are only raw, and others only compressed")
