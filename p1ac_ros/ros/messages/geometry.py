"""Stamps, frame ids, poses and transforms."""

import math

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, Quaternion, Transform, Vector3
from std_msgs.msg import Header

from p1ac_ros.geometry.poses import from_quaternion
from p1ac_ros.io.transform_tree import Placement
from p1ac_ros.support.arrays import Float1, Float2
from p1ac_ros.support.errors import InputError

_NS_PER_SECOND = 10**9
_SECONDS = range(-(2**31), 2**31)


def stamp_ns_of(header: Header) -> int:
    return int(header.stamp.sec * _NS_PER_SECOND + header.stamp.nanosec)


def header_message(stamp_ns: int, frame_id: str) -> Header:
    seconds, nanoseconds = divmod(stamp_ns, _NS_PER_SECOND)
    if seconds not in _SECONDS:
        raise InputError(f"a ROS stamp cannot hold {seconds} seconds")
    return Header(stamp=Time(sec=seconds, nanosec=nanoseconds), frame_id=frame_id)


def point_message(position: Float1) -> Point:
    x, y, z = position.tolist()
    return Point(x=x, y=y, z=z)


def pose_message(parent_from_child: Float2) -> Pose:
    position = point_message(parent_from_child[:3, 3])
    return Pose(position=position, orientation=_quaternion(parent_from_child))


def transform_message(parent_from_child: Float2) -> Transform:
    x, y, z = parent_from_child[:3, 3].tolist()
    return Transform(translation=Vector3(x=x, y=y, z=z), rotation=_quaternion(parent_from_child))


def pose_from(message: Pose) -> Float2:
    translation, xyzw = _placement(message.position, message.orientation)
    if not abs(math.hypot(*xyzw) - 1) < 0.01:
        raise InputError("the pose's orientation is not a unit quaternion")
    return from_quaternion(translation, xyzw)


def placement_from(message: Transform) -> Placement:
    return _placement(message.translation, message.rotation)


def _placement(t: Point | Vector3, q: Quaternion) -> Placement:
    return (t.x, t.y, t.z), (q.x, q.y, q.z, q.w)


def _quaternion(pose: Float2) -> Quaternion:
    """By Shepperd's method. Three calls to SciPy would add a millisecond to every frame."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = pose[:3, :3].tolist()
    outer = (  # 4 q q^T, whose every row is a multiple of q
        (1 + xx - yy - zz, xy + yx, xz + zx, zy - yz),
        (xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx),
        (xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy),
        (zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz),
    )
    x, y, z, w = outer[max(range(4), key=lambda i: outer[i][i])]
    length = math.copysign(math.hypot(x, y, z, w), w)
    return Quaternion(x=x / length, y=y / length, z=z / length, w=w / length)
