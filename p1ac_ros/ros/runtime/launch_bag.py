"""What localize.launch.py must know of a bag. Reading one needs more libraries than the nodes."""

import os
import posixpath
from pathlib import Path

from p1ac_ros.io.bags.reader import CAMERA_INFO, IMAGE_KINDS, Bag, open_bag
from p1ac_ros.io.layouts.common import BagSource
from p1ac_ros.io.rigs.members import is_rig_folder
from p1ac_ros.io.sources import kind_of
from p1ac_ros.ros.runtime.image_topics import image_topics_in
from p1ac_ros.support.errors import InputError


def describe_bag(
    path: Path, image: str, camera_info: str, namespace: str, cameras: list[str]
) -> dict[str, object]:
    """Nothing for a folder of images."""
    if is_rig_folder(path, ",".join(cameras)) or kind_of(path) is not BagSource:
        return {}
    with open_bag(path) as bag:
        recorded_images = _rig_topics(bag, [posixpath.join(namespace, n) for n in cameras])
        image = next(iter(recorded_images), image)
        image = bag.image_topic(image and posixpath.join(namespace, image))
        if len(infos := bag.topics_of(CAMERA_INFO)) == len(bag.image_topics()) == 1:
            camera_info = camera_info or infos[0]
        return {
            "image": image,
            "camera_info": camera_info,
            "transport": IMAGE_KINDS[bag.topics[image].kind],
            "is_bag": True,
            "suits_rosbag2": bag.suits_rosbag2(is_humble=os.environ.get("ROS_DISTRO") == "humble"),
            "has_clock": bag.has_clock,
            "recorded_images": recorded_images,
        }


def _rig_topics(bag: Bag, namespaces: list[str]) -> list[str]:
    """The image topic in each, all of one transport."""
    topics = bag.image_topics()
    found = [image_topics_in(posixpath.normpath(namespace), topics) for namespace in namespaces]
    for namespace, own in zip(namespaces, found, strict=True):
        if not own:
            raise InputError(f"{bag.path}: has no images in {namespace}, only {', '.join(topics)}")
    for kind in IMAGE_KINDS:
        alike = [[topic for topic in own if bag.topics[topic].kind == kind] for own in found]
        if all(alike):
            return [own[0] for own in alike]
    raise InputError(f"{bag.path}: some of the cameras are only raw, and others only compressed")
