"""The samples on a bag's IMU topic, and which way they say is up."""

import logging
import math

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from p1ac_ros.geometry.poses import mean_up
from p1ac_ros.io.bags.reader import IMU, Bag
from p1ac_ros.io.bags.transforms import BagTransforms
from p1ac_ros.io.recording import RecordedFrame, Recording
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1, unit_rows
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.progress import Progress

_SECONDS = 2.0  # on either side: longer averages more of the motion out, and takes in more drift
_MAX_SPREAD, _MAX_TILT = math.radians(10), math.radians(30)

_log = logging.getLogger(__name__)


def imu_samples(bag: Bag, topic: str, progress: Progress) -> tuple[Index1, Float2, Float2]:
    """Stamps in order, and the angular velocities and accelerations as they were sent."""
    stamps_ns, values = [], []
    for message in bag.counted([topic], progress, "Reading IMU"):
        fields = message.decoded()
        stamps_ns.append(message.stamp_ns(fields.header))
        values.append(
            [(v.x, v.y, v.z) for v in (fields.angular_velocity, fields.linear_acceleration)]
        )
    order = np.argsort(stamps_ns)
    in_order = np.reshape(values, (-1, 2, 3))[order]
    return np.array(stamps_ns, np.int64)[order], in_order[:, 0], in_order[:, 1]


def up_directions(
    bag: Bag,
    optical: str,
    recording: Recording,
    tf: BagTransforms,
    poses: Float3,
    progress: Progress,
) -> dict[RecordedFrame, Float1]:
    """In the camera's frame; none without a usable IMU. `poses` are the optical frame's."""
    for name in bag.topics_of(IMU):
        try:
            stamps_ns, _, forces = imu_samples(bag, name, progress)
            turns = tf.lookup(optical, bag.frame_of(name), stamps_ns)[:, :3, :3]
            forces = np.einsum("nij,nj->ni", turns, np.nan_to_num(forces, posinf=0, neginf=0))
            return _mean_forces(name, stamps_ns, forces, recording, poses)
        except InputError as error:
            _log.warning("%s; %s is left out", error, name)
    return {}


def _mean_forces(
    topic: str, stamps_ns: Index1, forces: Float2, recording: Recording, poses: Float3
) -> dict[RecordedFrame, Float1]:
    """Their direction around each frame. The `forces` are on the optical frame's axes."""
    frames_ns = recording.stamps_ns
    rows = np.flatnonzero(np.isfinite(poses[:, 0, 0]))
    rows = rows[np.unique(frames_ns[rows], return_index=True)[1]]
    times, at = ((ns - frames_ns[rows[0]]) / 1e9 for ns in (frames_ns[rows], stamps_ns))
    is_usable = (at >= 0) & (at <= times[-1]) & (np.linalg.norm(forces, axis=1) > 0)
    if len(rows) < 2 or not is_usable.any():
        raise InputError(
            f"{recording.source}: {topic} has no acceleration at the time of the images"
        )
    turns, at = Rotation.from_matrix(poses[rows, :3, :3]), at[is_usable]
    sums = np.cumsum(
        np.vstack([np.zeros(3), Slerp(times, turns)(at).apply(forces[is_usable])]), axis=0
    )
    start, stop = np.searchsorted(at, [times - _SECONDS, times + _SECONDS])
    has_samples = stop > start
    rows, turns = rows[has_samples], turns[has_samples]
    up = unit_rows((sums[stop] - sums[start])[has_samples])
    mean = unit_rows(up.mean(axis=0))
    # Some drivers take gravity out or turn its sign, and some TF has the IMU on its side. Up is
    # near the odometry's z or, if that is a camera's own frame, near the top of the images.
    nearest = max(mean[2], unit_rows(mean_up(poses[rows])) @ mean)
    if np.median(up @ mean) < math.cos(_MAX_SPREAD) or nearest < math.cos(_MAX_TILT):
        raise InputError(
            f"{recording.source}: the acceleration on {topic} does not point steadily up"
        )
    in_camera = turns.inv().apply(up) @ recording.camera_from_optical[:3, :3].T
    return {recording.frames[row]: each for row, each in zip(rows.tolist(), in_camera, strict=True)}
