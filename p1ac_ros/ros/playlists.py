"""What a recording or a bag has to publish, and when."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from rclpy.qos import QoSProfile
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from tf2_msgs.msg import TFMessage

from p1ac_ros.io.bags import reader as bags
from p1ac_ros.io.recording import Recording
from p1ac_ros.ros.messages.cameras import camera_info_message
from p1ac_ros.ros.messages.geometry import header_message
from p1ac_ros.ros.messages.images import image_message
from p1ac_ros.ros.runtime.scope import latched
from p1ac_ros.support.errors import blaming

_DEPTH, _TF_DEPTH = 10, 100
_TYPES = {
    bags.IMAGE: Image,
    bags.COMPRESSED_IMAGE: CompressedImage,
    bags.CAMERA_INFO: CameraInfo,
    bags.TRANSFORMS: TFMessage,
}


@dataclass(frozen=True)
class Entry:
    time_ns: int
    topic: str
    message: object  # or its serialized bytes


@dataclass(frozen=True)
class Playlist:
    #: Each topic's type and QoS. All are reliable, which suits every subscriber.
    topics: Mapping[str, tuple[type, QoSProfile | int]]
    length: int
    entries: Callable[[], Iterator[Entry]]

    @property
    def image_topics(self) -> list[str]:
        return [name for name, (kind, _) in self.topics.items() if kind in (Image, CompressedImage)]


def folder_playlist(recording: Recording, frame_id: str) -> Playlist:
    """On `image` and `camera_info`, with the recording's own stamps."""

    def entries() -> Iterator[Entry]:
        camera_info = camera_info_message(recording.camera)
        for frame in recording.frames:
            with blaming(frame.place):
                camera_info.header = header_message(frame.stamp_ns, frame_id)
            image = image_message(recording.image(frame), camera_info.header)
            yield Entry(frame.stamp_ns, "camera_info", camera_info)
            yield Entry(frame.stamp_ns, "image", image)

    topics = {"image": (Image, _DEPTH), "camera_info": (CameraInfo, _DEPTH)}
    return Playlist(topics, 2 * len(recording.frames), entries)


def bag_playlist(bag: bags.Bag) -> Playlist:
    """Images, CameraInfo and TF, unchanged and on their recorded topics."""
    played = {name: each for name, each in bag.topics.items() if each.kind in _TYPES}

    def entries() -> Iterator[Entry]:
        for message in bag.messages(played):
            yield Entry(message.time_ns, message.topic, message.serialized)

    topics = {name: (_TYPES[each.kind], _qos(name, each)) for name, each in played.items()}
    return Playlist(topics, sum(each.count for each in played.values()), entries)


def _qos(name: str, topic: bags.Topic) -> QoSProfile | int:
    if name.endswith("/tf_static"):
        return latched(topic.count)  # each message may be another broadcaster's
    if topic.kind == bags.CAMERA_INFO:
        return latched(_DEPTH)  # it may have been sent once
    return _TF_DEPTH if topic.kind == bags.TRANSFORMS else _DEPTH
