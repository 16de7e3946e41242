"""What a recording or a bag has to publish, and when."""

import heapq
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from geometry_msgs.msg import TransformStamped, Vector3
from rclpy.qos import QoSProfile
from sensor_msgs.msg import CameraInfo, Image, Imu
from tf2_msgs.msg import TFMessage

from p1ac_ros.io.bags import reader as bags
from p1ac_ros.io.recording import Recording
from p1ac_ros.io.rigs.recording import ImuSamples, RigRecording
from p1ac_ros.ros.interfaces import image_type
from p1ac_ros.ros.messages.geometry import header_message, transform_message
from p1ac_ros.ros.messages.images import camera_info_message, image_message
from p1ac_ros.ros.runtime.scope import latched
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.errors import InputError, blaming

_DEPTH, _TF_DEPTH, _IMU_DEPTH = 10, 100, 200
_IMU = "imu"  # its topic and its frame
_TYPES = {
    bags.CAMERA_INFO: CameraInfo,
    bags.TRANSFORMS: TFMessage,
    bags.IMU: Imu,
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
        return [name for name, (kind, _) in self.topics.items() if kind not in _TYPES.values()]


def folder_playlist(source: Recording | RigRecording, frame_id: str | None = None) -> Playlist:
    """On `image` and `camera_info`, with the recording's own stamps.

    A rig's cameras each have their name as namespace and frame. In TF, they and the IMU hang on
    the first, whose frame is `frame_id`, so that a robot needs to mount only that one.
    """
    recording = RigRecording.of(source)
    imu, names = recording.imu, [_ros_name(name) for name in recording.names]
    prefixes, frames = [f"{name}/" for name in names] or [""], names or ["camera"]
    frames = [frames[0] if frame_id is None else frame_id, *frames[1:]]
    children = list(zip(frames, recording.rig.rig_from_cameras, strict=True))[1:]
    children += [(_IMU, imu.rig_from_imu)] if imu else []
    if len({frames[0], *(child for child, _ in children)}) <= len(children):
        raise InputError(
            f"two sensors would have the same frame, of {', '.join(frames)} and {_IMU}"
        )

    def entries() -> Iterator[Entry]:
        sensors = list(map(_camera_entries, recording.recordings, prefixes, frames))
        merged = heapq.merge(
            *([_imu_entries(imu)] if imu else []), *sensors, key=lambda e: e.time_ns
        )
        first = next(merged)
        if children:
            header = header_message(first.time_ns, frames[0])
            links = [
                TransformStamped(
                    header=header, child_frame_id=name, transform=transform_message(pose)
                )
                for name, pose in children
            ]
            yield Entry(first.time_ns, "/tf_static", TFMessage(transforms=links))
        yield first
        yield from merged

    topics: dict[str, tuple[type, QoSProfile | int]] = {}
    for prefix in prefixes:
        topics |= {f"{prefix}image": (Image, _DEPTH), f"{prefix}camera_info": (CameraInfo, _DEPTH)}
    length = 2 * sum(len(each.frames) for each in recording.recordings)
    if imu:
        topics[_IMU], length = (Imu, _IMU_DEPTH), length + len(imu.stamps_ns)
    if children:
        topics["/tf_static"], length = (TFMessage, latched()), length + 1
    return Playlist(topics, length, entries)


def with_odometry(playlist: Playlist, frame: str, poses: Sequence[Float2]) -> Playlist:
    """One camera's, with the pose of `frame` in odom before each image."""

    def entries() -> Iterator[Entry]:
        transforms = map(transform_message, poses)
        for entry in playlist.entries():
            if entry.topic == "image":
                link = TransformStamped(child_frame_id=frame, transform=next(transforms))
                link.header = header_message(entry.time_ns, "odom")
                yield Entry(entry.time_ns, "/tf", TFMessage(transforms=[link]))
            yield entry

    topics = {**playlist.topics, "/tf": (TFMessage, _TF_DEPTH)}
    return Playlist(topics, playlist.length + len(poses), entries)


def _camera_entries(recording: Recording, prefix: str, frame_id: str) -> Iterator[Entry]:
    camera_info = camera_info_message(recording.camera)
    for frame in recording.frames:
        with blaming(frame.place):
            camera_info.header = header_message(frame.stamp_ns, frame_id)
        image = image_message(recording.image(frame), camera_info.header)
        yield Entry(frame.stamp_ns, f"{prefix}camera_info", camera_info)
        yield Entry(frame.stamp_ns, f"{prefix}image", image)


def _imu_entries(imu: ImuSamples) -> Iterator[Entry]:
    turn = imu.rig_from_imu[:3, :3]  # back onto its own axes
    vectors = (each @ turn for each in (imu.angular_velocity, imu.linear_acceleration))
    for stamp_ns, *pair in zip(imu.stamps_ns.tolist(), *(v.tolist() for v in vectors), strict=True):
        message = Imu(header=header_message(stamp_ns, _IMU))
        message.angular_velocity, message.linear_acceleration = (
            Vector3(x=x, y=y, z=z) for x, y, z in pair
        )
        message.orientation_covariance[0] = -1  # it has none
        yield Entry(stamp_ns, _IMU, message)


def _ros_name(name: str) -> str:
    """A folder's name, with only what a namespace may have."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
    return name if name[:1].isalpha() else f"cam{name}"


def bag_playlist(bag: bags.Bag, with_imu: bool = False) -> Playlist:
    """Images, CameraInfo, TF and perhaps the IMU, unchanged and on their recorded topics."""
    kinds = [kind for kind in (*bags.IMAGE_KINDS, *_TYPES) if with_imu or kind != bags.IMU]
    played = {name: each for name, each in bag.topics.items() if each.kind in kinds}

    def entries() -> Iterator[Entry]:
        for message in bag.messages(played):
            yield Entry(message.time_ns, message.topic, message.serialized)

    topics = {name: (_type(each.kind), _qos(name, each)) for name, each in played.items()}
    return Playlist(topics, sum(each.count for each in played.values()), entries)


def _type(kind: str) -> type:
    return _TYPES.get(kind) or image_type(bags.IMAGE_KINDS[kind])


def _qos(name: str, topic: bags.Topic) -> QoSProfile | int:
    if name.endswith("/tf_static"):
        return latched(topic.count)  # each message may be another broadcaster's
    if topic.kind == bags.CAMERA_INFO:
        return latched(_DEPTH)  # it may have been sent once
    return {bags.TRANSFORMS: _TF_DEPTH, bags.IMU: _IMU_DEPTH}.get(topic.kind, _DEPTH)
