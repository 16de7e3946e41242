"""Finding a camera's images in its namespace. Importing this module needs no ROS."""

import posixpath
import re
from collections.abc import Iterable

from p1ac_ros.io.calibrations.camera_info import is_rectified_topic, split_transport

_IMAGE = re.compile(r"image(_\w+)?")


def image_topics_in(namespace: str, topics: Iterable[str], geometry: str = "auto") -> list[str]:
    """The best first: image, then the driver's own images, then those that are made from them.

    Names that speak against `geometry` are left out.
    """
    prefix = posixpath.join(namespace, "")
    ranked = []
    for topic in topics:
        stem = split_transport(topic)[0].removeprefix(prefix)
        if not (topic.startswith(prefix) and _IMAGE.fullmatch(stem)):
            continue
        is_rectified = is_rectified_topic(stem)
        suits = stem == "image" or geometry in ("auto", "rectified" if is_rectified else "raw")
        if suits and "depth" not in stem:
            ranked.append((stem != "image", is_rectified, stem != "image_raw", topic))
    return [each[-1] for each in sorted(ranked)]
