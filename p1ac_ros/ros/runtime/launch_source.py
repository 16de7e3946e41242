"""What localize.launch.py must know of its camera or bag, printed as JSON.

`ros2 launch` runs under the system's Python, which lacks our libraries, so it asks this program.
"""

import json
import os
import posixpath
import sys
from pathlib import Path

from p1ac_ros.io.bags.reader import CAMERA_INFO, COMPRESSED_IMAGE, open_bag
from p1ac_ros.io.calibrations.camera_info import camera_info_topic
from p1ac_ros.io.layouts.common import BagSource
from p1ac_ros.io.sources import kind_of
from p1ac_ros.support.errors import InputError


def main() -> None:
    try:
        print(json.dumps(describe(*sys.argv[1:])))
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


def describe(image: str, camera_info: str, bag: str, namespace: str) -> dict[str, object]:
    """The arguments are the launch file's, and empty where they were not given."""
    is_compressed = image.endswith("/compressed")
    is_bag = bool(bag) and kind_of(Path(bag)) is BagSource
    suits_rosbag2 = has_clock = False
    if is_bag:
        with open_bag(bag) as opened:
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
    }
