"""Where a bag's cameras and its IMU are against each other: by TF, and by a stereo pair's P."""

from dataclasses import dataclass, field

import numpy as np

from p1ac_ros.geometry.poses import invert, rigid
from p1ac_ros.io.bags.images import calibration_topic
from p1ac_ros.io.bags.reader import CAMERA_INFO, Bag
from p1ac_ros.io.bags.transforms import BagTransforms
from p1ac_ros.io.calibrations.camera_info import calibration_from, frame_from_lone_camera
from p1ac_ros.support.arrays import Float2, Index1
from p1ac_ros.support.errors import InputError, blaming

_RIGID = 1e-3  # metres and radians


@dataclass(frozen=True, eq=False)
class Seat:
    """Where a sensor is, from a frame that TF may know."""

    frame: str
    frame_from_sensor: Float2 = field(default_factory=lambda: np.eye(4))


def camera_seat(bag: Bag, image_topic: str, info_topic: str) -> Seat:
    """A stereo pair's cameras both name the left one's frame. The right's P has the baseline."""
    own = calibration_topic(bag, image_topic, info_topic)
    if own and _baseline(bag, own).any():
        for left in bag.topics_of(CAMERA_INFO):
            if bag.frame_of(left) == bag.frame_of(own) and not _baseline(bag, left).any():
                images = (t for t in bag.image_topics() if calibration_topic(bag, t) == left)
                between = invert(_rectified_from_optical(bag, left)) @ _offset(bag, own)
                return Seat(bag.frame_of(next(images, left)), between)
    frame = bag.frame_of(image_topic)
    return Seat(frame, frame_from_lone_camera(bag.first(own) if own else None, frame))


def frame_from_camera(bag: Bag, image_topic: str, info_topic: str) -> Float2:
    """Where a camera is in the frame that its images name."""
    seat = camera_seat(bag, image_topic, info_topic)
    return seat.frame_from_sensor if seat.frame == bag.frame_of(image_topic) else np.eye(4)


def fixed_between(tf: BagTransforms, first: Seat, second: Seat, stamps_ns: Index1) -> Float2 | None:
    """`first_from_second`; None if TF moves one against the other, or has no pose then."""
    poses = tf.lookup(first.frame, second.frame, stamps_ns)
    poses = poses[np.isfinite(poses).all(axis=(1, 2))]
    if not len(poses) or np.ptp(poses, axis=0).max() > _RIGID:
        return None
    return np.asarray(invert(first.frame_from_sensor) @ poses[0] @ second.frame_from_sensor)


def _baseline(bag: Bag, info_topic: str) -> Float2:
    return np.reshape(bag.first(info_topic).p, (3, 4))[:, 3]


def _rectified_from_optical(bag: Bag, info_topic: str) -> Float2:
    with blaming(f"{bag.path}, {info_topic}"):
        return calibration_from(bag.first(info_topic), is_rectified=True).camera_from_optical


def _offset(bag: Bag, info_topic: str) -> Float2:
    """Its optical frame in the left camera's rectified one, from which P = K [I | t] projects."""
    turn, p = _rectified_from_optical(bag, info_topic), np.reshape(bag.first(info_topic).p, (3, 4))
    if not (np.isfinite(p).all() and np.linalg.det(p[:, :3]) > 0):
        raise InputError(f"{bag.path}, {info_topic}: P is not a projection matrix")
    return np.asarray(rigid(np.eye(3), -np.linalg.solve(p[:, :3], p[:, 3])) @ turn)
