"""The sensors and poses in a bag: ROS 2's MCAP and SQLite, or ROS 1's. No ROS is needed."""

import functools
from collections.abc import Collection, Generator, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from p1ac_ros.io.bags.storage.listing import bag_files, is_of_humble, listed_files, warn_once
from p1ac_ros.io.bags.storage.opening import BagFile, open_file
from p1ac_ros.io.bags.storage.scans import ZSTD_MAGIC, first_line, unpacked
from p1ac_ros.io.calibrations.camera_info import TRANSPORTS, split_transport
from p1ac_ros.io.images.encodings import is_depth
from p1ac_ros.io.images.video_packets import as_image_message
from p1ac_ros.io.transform_tree import frame_name
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import PathLike
from p1ac_ros.support.progress import Progress, counted

IMAGE = "sensor_msgs/msg/Image"
COMPRESSED_IMAGE = "sensor_msgs/msg/CompressedImage"
FFMPEG_PACKET = "ffmpeg_image_transport_msgs/msg/FFMPEGPacket"
COMPRESSED_VIDEO = "foxglove_msgs/msg/CompressedVideo"
#: Each kind of image message, and the name of its image transport.
IMAGE_KINDS: dict[str, str] = dict(
    zip((IMAGE, COMPRESSED_IMAGE, FFMPEG_PACKET, COMPRESSED_VIDEO), TRANSPORTS, strict=True)
)
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
IMU = "sensor_msgs/msg/Imu"
LASER_SCAN = "sensor_msgs/msg/LaserScan"
TRANSFORMS = "tf2_msgs/msg/TFMessage"
POSES = (
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/TransformStamped",
    "nav_msgs/msg/Odometry",
)

_DEFINITIONS = Path(__file__).parents[2] / "ros/rosidl"
_KINDS = {kind: kind for kind in (*IMAGE_KINDS, CAMERA_INFO, IMU, LASER_SCAN, TRANSFORMS, *POSES)}
_KINDS["tf/msg/tfMessage"] = TRANSFORMS  # ROS 1's older name


@dataclass(frozen=True)
class Topic:
    kind: str  # one of those above
    count: int


@dataclass(frozen=True)
class BagMessage:
    bag: Path
    topic: str
    kind: str
    time_ns: int  # when it was recorded, which is not its stamp
    recorded: bytes
    is_ros1: bool

    @property
    def serialized(self) -> bytes:
        """As ROS 2 sends it, even from a ROS 1 bag."""
        with _reading(f"{self.bag}: a message on {self.topic}"):
            if self.is_ros1:
                return bytes(_ros2_types().ros1_to_cdr(self.recorded, self.kind))
            return unpacked(self.recorded, "zstd") if self.is_compressed else self.recorded

    @property
    def is_compressed(self) -> bool:
        """As by `--compression-mode message`. CDR itself starts with a zero."""
        return not self.is_ros1 and self.recorded.startswith(ZSTD_MAGIC)

    def decoded(self) -> Any:
        """An object with the fields of the ROS 2 message."""
        serialized = self.serialized
        with _reading(f"{self.bag}: a message on {self.topic}"):
            return as_image_message(_ros2_types().deserialize_cdr(serialized, self.kind))

    def stamp_ns(self, header: Any) -> int:
        """The stamp of one of its headers or, where the sender left that at zero, `time_ns`."""
        return int(header.stamp.sec * 10**9 + header.stamp.nanosec) or self.time_ns


class Bag:
    """Made by `open_bag`. `topics` has those of the kinds above, by absolute name."""

    def __init__(self, path: Path, files: list[BagFile]) -> None:
        self.path, self._files = path, files
        self.topics: dict[str, Topic] = {}
        for channel, count in (each for file in files for each in file.counts.items()):
            if kind := _KINDS.get(channel.type):
                name = absolute(channel.topic)
                before = self.topics.get(name, Topic(kind, 0))
                if before.kind != kind:
                    raise InputError(f"{path}: {name} has both {before.kind} and {kind}")
                self.topics[name] = Topic(kind, before.count + count)

    @property
    def has_clock(self) -> bool:
        return any(absolute(c.topic) == "/clock" for file in self._files for c in file.counts)

    def suits_rosbag2(self, is_humble: bool) -> bool:
        """Whether `ros2 bag play` takes it as it is, and unpacks nothing into its folder."""
        first, paths = next(self.messages(self.topics), None), [file.path for file in self._files]
        if first is None or first.is_ros1 or not all(file.is_plain for file in self._files):
            return False
        if is_humble and not (self.path.is_dir() and is_of_humble(self.path)):
            return False
        # Only metadata.yaml says that messages are compressed.
        return listed_files(self.path) == paths if self.path.is_dir() else not first.is_compressed

    def topics_of(self, *kinds: str) -> list[str]:
        return sorted(name for name, topic in self.topics.items() if topic.kind in kinds)

    def image_topics(self) -> list[str]:
        if not (names := self.topics_of(*IMAGE_KINDS)):
            raise InputError(f"{self.path}: the bag has no images")
        # Unless they are unpacked, these do not even tell a picture from depth.
        return [name for name in names if not name.endswith("/zstd")] or names

    def depth_topics(self) -> list[str]:
        return [name for name in self.image_topics() if is_depth(self.first(name), name)]

    def image_topic(self, wanted: str = "", option: str = "") -> str:
        """`wanted` or its compressed twin or, if none is wanted, the bag's one camera."""
        names = self.image_topics()
        if not wanted:
            depths = self.depth_topics()
            names = [name for name in names if name not in depths]
            if not names:
                how = f" with {option}" if option else ""
                raise InputError(
                    f"{self.path}: the bag has only depth images: {', '.join(depths)}; "
                    f"if one is a picture, name it{how}"
                )
        return self.choose("image", names, wanted, option)

    def choose(self, what: str, names: list[str], wanted: str, option: str) -> str:
        """The one of the sorted `names` that is meant. A topic and its compressed twin are one."""
        stems = [split_transport(name)[0].removesuffix("/compressedDepth") for name in names]
        for name, stem in zip(names, stems, strict=True):
            if absolute(wanted) in (name, stem) if wanted else len(set(stems)) == 1:
                return name
        problem = f"has no {what} topic {wanted}" if wanted else f"has several {what} topics"
        how = f" with {option}" if option else ""
        remedy = f"; choose from {', '.join(names)}{how}" if names else ""
        raise InputError(f"{self.path}: the bag {problem}{remedy}")

    def first(self, topic: str) -> Any:
        for message in self.messages([topic]):
            return message.decoded()
        raise InputError(f"{self.path}: is damaged: the messages on {topic} are missing")

    def frame_of(self, topic: str) -> str:
        return frame_name(self.first(topic).header.frame_id)

    def messages(self, topics: Collection[str]) -> Iterator[BagMessage]:
        """In the order in which they were recorded. One pass must end before the next begins."""
        for file in self._files:
            chosen = {c for c in file.counts if c.type in _KINDS and absolute(c.topic) in topics}
            with _reading(file.path):
                for channel, time_ns, data in file.records(chosen) if chosen else ():
                    topic, kind = absolute(channel.topic), _KINDS[channel.type]
                    yield BagMessage(self.path, topic, kind, time_ns, data, channel.is_ros1)

    def counted(self, topics: list[str], progress: Progress, label: str) -> Iterator[BagMessage]:
        """The same, with their progress shown."""
        count = sum(self.topics[topic].count for topic in topics)
        return counted(progress, self.messages(topics), count, label)


@contextmanager
def open_bag(source: PathLike) -> Iterator[Bag]:
    """All that is whole of it. What is not draws a warning, or an error if that is all of it."""
    path = Path(source)
    if not path.exists():
        raise InputError(f"{path}: there is no such bag")
    with ExitStack() as stack:
        with _reading(path):
            files = [open_file(each, stack) for each in bag_files(path)]
        for file in (each for each in files if each.damage):
            if not any(each.counts for each in files):
                raise InputError(f"{file.path}: {file.damage}")
            warn_once(file.path, file.damage)
        yield Bag(path, files)


def play_topic(path: Path, topic: str) -> Generator[BagMessage, None, None]:
    """Through a reader of its own, so that other passes over the bag do not disturb it."""
    with open_bag(path) as bag:
        yield from bag.messages([topic])


def are_stuck(stamps_ns: ArrayLike) -> bool:
    """Whether a topic's stamps tell no time: its sender set them once, or in whole seconds."""
    count, distinct = np.size(stamps_ns), np.unique(stamps_ns)
    is_coarse = 2 * len(distinct) <= count and not (distinct % 10**9).any()
    return is_coarse or len(distinct) == 1 < count


def absolute(topic: str) -> str:
    return "/" + topic.removeprefix("/")


@functools.cache
def _ros2_types() -> Typestore:
    store = get_typestore(Stores.LATEST)
    for kind in (FFMPEG_PACKET, COMPRESSED_VIDEO):
        definition = (_DEFINITIONS / f"{kind.rpartition('/')[2]}.msg").read_text()
        store.register(get_types_from_msg(definition, kind))
    return store


@contextmanager
def _reading(source: object) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # damage surfaces in rosbags, SQLite or a decompressor alike
        raise InputError(f"{source}: is damaged or cannot be read: {first_line(error)}") from None
