"""What localize.launch.py must know of its camera, bag and map, printed as JSON.

`ros2 launch` runs under the system's Python, which lacks our libraries, so it asks this program.
"""

import json
import math
import sys
from pathlib import Path

import numpy as np

from p1ac_ros.io.calibrations.camera_info import camera_info_topic, split_transport
from p1ac_ros.maps.oriented_point_map import OrientedPointMap, parts_of
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.libraries import LibraryError, require_libraries


def main() -> None:
    try:
        print(json.dumps(describe(*sys.argv[1:])))
    except (InputError, LibraryError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


def describe(
    image: str, camera_info: str, bag: str, namespace: str, cameras: str = "", shown_map: str = ""
) -> dict[str, object]:
    """The arguments are the launch file's, and empty where they were not given."""
    names = [name.strip() for name in cameras.split(",")] if cameras else []
    if names and (image or camera_info):
        raise InputError("image and camera_info name the topics of one camera, and not of cameras")
    found: dict[str, object] = {}
    if bag:
        require_libraries(for_tools=True)
        from p1ac_ros.ros.runtime.launch_bag import describe_bag

        found = describe_bag(Path(bag), image, camera_info, namespace, names)
    image = str(found.pop("image", image or "image"))
    return {
        "image": image,
        "camera_info": found.pop("camera_info", camera_info) or camera_info_topic(image),
        "transport": split_transport(image)[1],
        "is_bag": False,
        "suits_rosbag2": False,
        "has_clock": False,
        "cameras": names,
        "recorded_images": [],
        **found,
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
