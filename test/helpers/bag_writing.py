"""A TUM-layout folder as the bag of a robot with odometry and a camera mounted off-centre."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.poses import from_quaternion, invert, quaternion_of, rigid
from p1ac_ros.io.bags.reader import (
    CAMERA_INFO,
    COMPRESSED_IMAGE,
    COMPRESSED_VIDEO,
    FFMPEG_PACKET,
    IMAGE,
    IMU,
    TRANSFORMS,
)
from p1ac_ros.io.recording import open_recording
from p1ac_ros.reports.scoring import true_poses
from p1ac_ros.ros.interface_build import TEMPLATE

BASE_FROM_CAMERA = from_quaternion((0.4, -0.2, 0.9), (-0.5, 0.5, -0.5, 0.5))
MAP_FROM_ODOM = rigid(Rotation.from_rotvec((0, 0, 0.7)).as_matrix(), (1.0, -0.5, 0.1))
IMAGE_TOPIC = "/cam/image_raw/compressed"


def odom_from_base(map_from_camera, map_from_odom=MAP_FROM_ODOM):
    return invert(map_from_odom) @ map_from_camera @ invert(BASE_FROM_CAMERA)


def write_bag(path, folder):
    """The suffix chooses the format. CameraInfo is sent once, and odometry after its image."""
    recording, messages = open_recording(folder), Messages(is_ros1=path.suffix == ".bag")
    first_ns = recording.frames[0].stamp_ns
    entries = [
        ("/cam/camera_info", first_ns, messages.camera_info(recording.camera)),
        ("/tf_static", first_ns, messages.transform(0, "base_link", "camera", BASE_FROM_CAMERA)),
    ]
    for frame, truth in zip(recording.frames, true_poses(recording), strict=True):
        odometry = messages.transform(frame.stamp_ns, "odom", "base_link", odom_from_base(truth))
        entries.append((IMAGE_TOPIC, frame.stamp_ns + 1, messages.image(frame)))
        entries.append(("/tf", frame.stamp_ns + 10**6, odometry))
    return write_entries(path, messages, entries)


def write_entries(path, messages, entries):
    """Each entry is a topic, the time of its recording, and one of `messages`."""
    store = messages.store
    if messages.is_ros1:
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
    else:
        plugin = {".mcap": "MCAP", ".db3": "SQLITE3"}[path.suffix]
        path = path.with_suffix("")
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[plugin])
        serialize = store.serialize_cdr
    with writer:
        kinds = {topic: message.__msgtype__ for topic, _, message in entries}
        connections = {t: writer.add_connection(t, k, typestore=store) for t, k in kinds.items()}
        for topic, time_ns, message in sorted(entries, key=lambda entry: entry[1]):
            writer.write(connections[topic], time_ns, serialize(message, kinds[topic]))
    return path


class Messages:
    def __init__(self, is_ros1):
        self.is_ros1 = is_ros1
        self.store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.LATEST)
        if TRANSFORMS not in self.store.types:
            definition = "geometry_msgs/TransformStamped[] transforms"
            self.store.register(get_types_from_msg(definition, TRANSFORMS))

    def image(self, frame):
        return self.compressed(frame.stamp_ns, "jpeg", frame.path.read_bytes())

    def compressed(self, stamp_ns, codec, content, frame="camera"):
        data = np.frombuffer(content, np.uint8)
        return self._new(COMPRESSED_IMAGE, self._header(stamp_ns, frame), codec, data)

    def video(self, transport, stamp_ns, codec, content):
        if transport == "compressed":
            return self.compressed(stamp_ns, codec, content)
        header, data = self._header(stamp_ns, "camera"), np.frombuffer(content, np.uint8)
        if transport == "ffmpeg":
            kind, fields = FFMPEG_PACKET, (header, 0, 0, codec, 0, 0, False, data)
        else:
            kind, fields = COMPRESSED_VIDEO, (header.stamp, "camera", data, codec)
        if kind not in self.store.types:
            definition = (TEMPLATE / f"{kind.rpartition('/')[2]}.msg").read_text()
            self.store.register(get_types_from_msg(definition, kind))
        return self._new(kind, *fields)

    def raw(self, stamp_ns, encoding, pixels, frame="camera"):
        layout = (*pixels.shape[:2], encoding, int(pixels.dtype.byteorder == ">"), pixels[0].nbytes)
        data = np.frombuffer(pixels.tobytes(), np.uint8)
        return self._new(IMAGE, self._header(stamp_ns, frame), *layout, data)

    def camera_info(self, camera, frame="camera", rectification=None, baseline=0.0):
        size = (camera.height, camera.width)
        projection = np.column_stack([camera.matrix, (-camera.fx * baseline, 0, 0)])
        rotation = np.eye(3) if rectification is None else rectification
        matrices = map(np.ravel, (camera.distortion, camera.matrix, rotation, projection))
        roi = self._new("sensor_msgs/msg/RegionOfInterest", 0, 0, 0, 0, False)
        header = self._header(0, frame)
        return self._new(CAMERA_INFO, header, *size, camera.model, *matrices, 0, 0, roi)

    def transform(self, stamp_ns, parent, child, parent_from_child):
        return self._new(TRANSFORMS, [self.link(stamp_ns, parent, child, parent_from_child)])

    def link(self, stamp_ns, parent, child, parent_from_child):
        placed = self._placed("Transform", "Vector3", parent_from_child)
        header = self._header(stamp_ns, parent)
        return self._new("geometry_msgs/msg/TransformStamped", header, child, placed)

    def pose(self, stamp_ns, parent, pose):
        placed = self._placed("Pose", "Point", pose)
        return self._new("geometry_msgs/msg/PoseStamped", self._header(stamp_ns, parent), placed)

    def odometry(self, stamp_ns, parent, child, pose):
        placed, still = self._placed("Pose", "Point", pose), np.zeros(36)
        zero = self._new("geometry_msgs/msg/Vector3", 0.0, 0.0, 0.0)
        twist = self._new("geometry_msgs/msg/Twist", zero, zero)
        return self._new(
            "nav_msgs/msg/Odometry",
            self._header(stamp_ns, parent),
            child,
            self._new("geometry_msgs/msg/PoseWithCovariance", placed, still),
            self._new("geometry_msgs/msg/TwistWithCovariance", twist, still),
        )

    def scan(self, stamp_ns, frame, angles, ranges, most):
        limits = angles[0], angles[-1], angles[1] - angles[0], 0.0, 0.1, 0.05, most
        readings = ranges.astype(np.float32), np.zeros(0, np.float32)
        header = self._header(stamp_ns, frame)
        return self._new("sensor_msgs/msg/LaserScan", header, *limits, *readings)

    def imu(self, stamp_ns, frame, acceleration, angular_velocity=(0, 0, 0)):
        vector, unknown = "geometry_msgs/msg/Vector3", np.zeros(9)
        turning, level = (
            self._new(vector, *angular_velocity),
            self._new("geometry_msgs/msg/Quaternion", 0, 0, 0, 1),
        )
        fields = (level, unknown, turning, unknown, self._new(vector, *acceleration), unknown)
        return self._new(IMU, self._header(stamp_ns, frame), *fields)

    def _placed(self, kind, vector, pose):
        translation = self._new(f"geometry_msgs/msg/{vector}", *pose[:3, 3])
        rotation = self._new("geometry_msgs/msg/Quaternion", *quaternion_of(pose))
        return self._new(f"geometry_msgs/msg/{kind}", translation, rotation)

    def _header(self, stamp_ns, frame):
        stamp = self._new("builtin_interfaces/msg/Time", *divmod(stamp_ns, 10**9))
        fields = (0, stamp, f"/{frame}") if self.is_ros1 else (stamp, frame)
        return self._new("std_msgs/msg/Header", *fields)

    def _new(self, kind, *fields):
        return self.store.types[kind](*fields)
