"""The camera and TF messages of a bag: ROS 2's MCAP and SQLite, or ROS 1's. No ROS is needed."""

import functools
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import PathLike

IMAGE = "sensor_msgs/msg/Image"
COMPRESSED_IMAGE = "sensor_msgs/msg/CompressedImage"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
TRANSFORMS = "tf2_msgs/msg/TFMessage"

_KINDS = {kind: kind for kind in (IMAGE, COMPRESSED_IMAGE, CAMERA_INFO, TRANSFORMS)}
_KINDS["tf/msg/tfMessage"] = TRANSFORMS  # ROS 1's older name
_SUFFIXES = (".bag", ".db3", ".mcap")


@dataclass(frozen=True)
class Topic:
    kind: str  # one of the four above
    count: int


@dataclass(frozen=True)
class BagMessage:
    topic: str
    kind: str
    time_ns: int  # when it was recorded, which is not its stamp
    serialized: bytes  # as ROS 2 sends it, even from a ROS 1 bag

    def decoded(self) -> Any:
        """An object with the fields of the ROS 2 message."""
        with _reading(f"a message on {self.topic}"):
            return _ros2_types().deserialize_cdr(self.serialized, self.kind)


class Bag:
    """Made by `open_bag`. `topics` has those with images, CameraInfo or TF, by absolute name."""

    def __init__(self, path: Path, reader: AnyReader) -> None:
        self.path, self._reader = path, reader
        self._connections = [c for c in reader.connections if c.msgtype in _KINDS and c.msgcount]
        self.topics: dict[str, Topic] = {}
        for connection in self._connections:  # a topic may have one for each publisher
            name, kind = _absolute(connection.topic), _KINDS[connection.msgtype]
            before = self.topics.get(name, Topic(kind, 0))
            if before.kind != kind:
                raise InputError(f"{path}: {name} has both {before.kind} and {kind}")
            self.topics[name] = Topic(kind, before.count + connection.msgcount)

    def topics_of(self, *kinds: str) -> list[str]:
        return sorted(name for name, topic in self.topics.items() if topic.kind in kinds)

    def image_topics(self) -> list[str]:
        if not (names := self.topics_of(IMAGE, COMPRESSED_IMAGE)):
            raise InputError(f"{self.path}: the bag has no images")
        return names

    def image_topic(self, wanted: str = "") -> str:
        """`wanted` or its compressed twin or, if none is wanted, the bag's one camera."""
        names = self.image_topics()
        if wanted:
            fitting = [n for n in names if _absolute(wanted) in (n, n.removesuffix("/compressed"))]
            if fitting:
                return fitting[0]
            problem = f"has no images on {wanted}"
        else:
            pictures = [name for name in names if "depth" not in name.lower()] or names
            if len({name.removesuffix("/compressed") for name in pictures}) == 1:
                return pictures[0]
            problem = "has several image topics"
        raise InputError(f"{self.path}: the bag {problem}; choose from {', '.join(names)}")

    def messages(self, topics: Collection[str]) -> Iterator[BagMessage]:
        """In the order in which they were recorded."""
        chosen = [c for c in self._connections if _absolute(c.topic) in topics]
        if not chosen:  # rosbags would take that for all
            return
        with _reading(self.path):
            for connection, time_ns, data in self._reader.messages(chosen):
                kind = _KINDS[connection.msgtype]
                serialized = data if self._reader.is2 else _ros2_types().ros1_to_cdr(data, kind)
                yield BagMessage(_absolute(connection.topic), kind, time_ns, bytes(serialized))


def is_bag(source: PathLike) -> bool:
    """By its name or, for a folder, by what lies in it."""
    path = Path(source)
    if path.is_dir():
        return any(any(path.glob(pattern)) for pattern in ("metadata.yaml", "*.db3", "*.mcap"))
    return path.suffix in _SUFFIXES


@contextmanager
def open_bag(source: PathLike) -> Iterator[Bag]:
    path = Path(source)
    if not path.exists():
        raise InputError(f"{path}: there is no such bag")
    if path.is_dir() and not (path / "metadata.yaml").is_file():
        raise InputError(f"{path}: has no metadata.yaml; name the .mcap or .db3 file itself")
    with _reading(path):
        reader = AnyReader([path], default_typestore=_ros2_types())
        reader.open()
    try:
        yield Bag(path, reader)
    finally:
        reader.close()


def _absolute(topic: str) -> str:
    return "/" + topic.removeprefix("/")


@functools.cache
def _ros2_types() -> Typestore:
    return get_typestore(Stores.LATEST)


@contextmanager
def _reading(source: object) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # damage surfaces in rosbags, SQLite or a decompressor alike
        cause = str(error).partition("\n")[0] or type(error).__name__
        raise InputError(f"{source}: is damaged or cannot be read: {cause}") from None
