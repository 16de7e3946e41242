"""The depth images of a bag that go with one of its cameras."""

import logging
from collections.abc import Callable
from functools import partial

from p1ac_ros.geometry.poses import invert
from p1ac_ros.io.bags.images import calibration_topic, recorded_calibration, topic_footage
from p1ac_ros.io.bags.mountings import Seat, fixed_between
from p1ac_ros.io.bags.reader import Bag
from p1ac_ros.io.bags.transforms import BagTransforms
from p1ac_ros.io.images.depth_encodings import depth_from
from p1ac_ros.io.images.depth_images import Depths, registration, resized
from p1ac_ros.io.recording import Recording
from p1ac_ros.support.arrays import Single2
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress

_log = logging.getLogger(__name__)


def bag_depths(
    bag: Bag,
    image_topic: str,
    recording: Recording,
    tf: BagTransforms,
    wanted: str,
    progress: Progress,
) -> Depths | None:
    """Depth is optional, so a topic that was not asked for and cannot be used is passed over."""
    names = [name for name in bag.depth_topics() if name != image_topic]
    optical = bag.frame_of(image_topic)
    registered = [name for name in names if bag.frame_of(name) == optical]
    if not (names or wanted):
        return None
    offered = names if wanted else registered or names
    topic = bag.choose("depth", offered, wanted, "--depth-topic, or give --no-depth")
    try:
        if topic in registered:
            to_camera: Callable[[Single2], Single2] = partial(resized, camera=recording.camera)
        else:
            to_camera = _registration(bag, topic, recording, optical, tf)
    except InputError as error:
        if wanted:
            raise
        _log.warning("%s; %s is left out", error, topic)
        return None
    footage = topic_footage(bag, topic, progress, lambda message: to_camera(depth_from(message)))
    return Depths(f"{bag.path}, {topic}", footage)


def _registration(
    bag: Bag, topic: str, recording: Recording, optical: str, tf: BagTransforms
) -> Callable[[Single2], Single2]:
    if not (info_topic := calibration_topic(bag, topic)):
        raise InputError(f"{bag.path}: {topic} is not in the images' frame, and has no CameraInfo")
    sensor = recorded_calibration(bag, topic, info_topic)
    mount = fixed_between(tf, Seat(optical), Seat(bag.frame_of(topic)), recording.stamps_ns)
    if mount is None:
        raise InputError(f"{bag.path}: the sensor of {topic} is not fixed to the camera")
    camera_from_sensor = recording.camera_from_optical @ mount @ invert(sensor.camera_from_optical)
    return registration(sensor.camera, recording.camera, camera_from_sensor)
