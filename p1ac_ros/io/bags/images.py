"""One camera of a bag: its images and its calibration."""

from collections.abc import Callable, Generator, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from p1ac_ros.io.bags.reader import CAMERA_INFO, Bag, BagMessage, are_stuck, play_topic
from p1ac_ros.io.bags.storage.listing import warn_once
from p1ac_ros.io.calibrations.camera_info import (
    Calibration,
    calibration_from,
    camera_info_topic,
    is_rectified_topic,
    load_calibration,
)
from p1ac_ros.io.images.encodings import grey_from
from p1ac_ros.io.images.video_packets import VideoDecoder, video_codec
from p1ac_ros.io.recording import Cursor, Footage, RecordedFrame, Recording, calibrated
from p1ac_ros.support.arrays import Array, Byte2
from p1ac_ros.support.contrast import Contrast
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.progress import Progress


def bag_recording(
    bag: Bag, topic: str, camera_file: Path | None, info_topic: str, progress: Progress
) -> Recording:
    origin: object
    if camera_file is not None:
        origin = camera_file
        calibration = load_calibration(camera_file, is_rectified=is_rectified_topic(topic))
    elif info_topic := calibration_topic(bag, topic, info_topic):
        origin = f"{bag.path}, {info_topic}"
        calibration = recorded_calibration(bag, topic, info_topic)
    else:
        others = ", ".join(bag.topics_of(CAMERA_INFO))
        remedy = f", or choose --info-topic from {others}" if others else ""
        raise InputError(
            f"{bag.path}: the bag has no calibration (CameraInfo) for {topic}; "
            f"give one with --camera{remedy}"
        )
    return calibrated(topic_footage(bag, topic, progress), calibration, origin)


def topic_footage(
    bag: Bag, topic: str, progress: Progress, convert: Callable[[Any], Array] | None = None
) -> Footage:
    """The frames are in the order in which they were recorded, as a node would receive them."""
    messages = bag.counted([topic], progress, f"Reading {topic}")
    if codec := video_codec(bag.first(topic)):
        return _video_footage(bag, topic, codec, messages)
    times_ns = [(m.stamp_ns(m.decoded().header), m.time_ns) for m in messages]
    converted = convert or partial(grey_from, topic=topic, contrast=Contrast())
    cursor = Cursor(bag.path, partial(play_topic, bag.path, topic))

    def read(frame: RecordedFrame) -> Array:
        assert frame.position is not None
        message = cursor.at(frame.position).decoded()
        with blaming(f"{frame.place}, {topic}"):
            return converted(message)

    return Footage(bag.path, _frames(bag, topic, times_ns), read)


def _video_footage(bag: Bag, topic: str, codec: str, messages: Iterable[BagMessage]) -> Footage:
    """Only decoding tells which packets give a picture."""
    with blaming(f"{bag.path}, {topic}"):
        times_ns = [times for times, _ in _pictures(codec, messages)]
        if not times_ns:
            raise InputError(f"its {codec} video is damaged, or has no keyframe")
    if left_out := bag.topics[topic].count - len(times_ns):
        warn_once(bag.path, f"{left_out} pictures on {topic} lack their keyframe or a packet")
    cursor = Cursor(bag.path, lambda: _pictures(codec, play_topic(bag.path, topic)))
    return Footage(bag.path, _frames(bag, topic, times_ns), lambda f: cursor.at(f.position or 0)[1])


def _pictures(
    codec: str, messages: Iterable[BagMessage]
) -> Generator[tuple[tuple[int, int], Byte2], None, None]:
    decoder = VideoDecoder[tuple[int, int]](codec)
    for message in messages:
        packet = message.decoded()
        yield from decoder.decode(
            bytes(packet.data), (message.stamp_ns(packet.header), message.time_ns)
        )
    yield from decoder.finish()


def _frames(bag: Bag, topic: str, times_ns: list[tuple[int, int]]) -> tuple[RecordedFrame, ...]:
    """From each image's stamp, and the time of its recording."""
    stamps_ns, recorded_ns = zip(*times_ns, strict=True)
    stamp = bag.first(topic).header.stamp
    if are_stuck(stamps_ns) or (stamps_ns == recorded_ns and not (stamp.sec or stamp.nanosec)):
        stamps_ns = recorded_ns
        warn_once(
            bag.path,
            f"the stamps on {topic} are zero or do not advance, "
            "so the times at which the bag recorded them are used",
        )
    return tuple(RecordedFrame.at(stamp_ns, bag.path, i) for i, stamp_ns in enumerate(stamps_ns))


def calibration_topic(bag: Bag, image_topic: str, wanted: str = "") -> str:
    """The CameraInfo that is wanted or that belongs to the images; empty if that is not clear."""
    names = bag.topics_of(CAMERA_INFO)
    if wanted:
        return bag.choose("CameraInfo", names, wanted, "--info-topic")
    if (beside := camera_info_topic(image_topic)) in names:
        return beside
    # One that lies beside other images is theirs, unless it names the same frame.
    taken = {camera_info_topic(name) for name in bag.image_topics()}
    frame = bag.frame_of(image_topic)
    fitting = [name for name in names if frame and bag.frame_of(name) == frame]
    fitting = fitting or [name for name in names if len(names) == 1 and name not in taken]
    return fitting[0] if len(fitting) == 1 else ""


def recorded_calibration(bag: Bag, image_topic: str, info_topic: str) -> Calibration:
    message = bag.first(info_topic)
    with blaming(f"{bag.path}, {info_topic}"):
        return calibration_from(message, is_rectified=is_rectified_topic(image_topic))
