"""Bags of the simulated robot's drives, and drifting odometry for any poses."""

from itertools import pairwise

import numpy as np
from helpers.bag_writing import Messages, write_entries
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.poses import invert, rigid
from p1ac_ros.simulation.building import BASE_FROM_CAMERA, CAMERA
from p1ac_ros.support.images import encode_jpeg, to_grey

PERIOD_NS = 10**9 // 15
#: Through both rooms of the building and its corridor, clear of the furniture on every day.
TOUR = np.array(
    [(3.6, 2.8), (3.2, 1.4), (1.8, 1.6), (2.0, 3.3), (1.35, 4.05), (1.0, 5.2), (9.2, 5.2),
     (9.2, 2.6), (7.0, 1.6), (6.8, 3.2)]
)  # fmt: skip


def write_drive(path, images, odom_from_base, extra=lambda messages, number, stamp_ns: ()):
    """As `ros2 bag record` would have it. `extra` gives a frame's further topics and messages."""
    messages = Messages(is_ros1=False)
    entries = [
        ("/camera/camera_info", 0, messages.camera_info(CAMERA)),
        ("/tf_static", 0, messages.transform(0, "base_link", "camera", BASE_FROM_CAMERA)),
    ]
    for number, (image, pose) in enumerate(zip(images, odom_from_base, strict=True)):
        stamp_ns = 1000 * 10**9 + number * PERIOD_NS
        jpeg = messages.compressed(stamp_ns, "jpeg", encode_jpeg(to_grey(image), 95))
        entries.append(("/tf", stamp_ns, messages.transform(stamp_ns, "odom", "base_link", pose)))
        entries.append(("/camera/image_raw/compressed", stamp_ns + 1, jpeg))
        entries += [(topic, stamp_ns, each) for topic, each in extra(messages, number, stamp_ns)]
    entries[:2] = [(topic, 1000 * 10**9 - 1, message) for topic, _, message in entries[:2]]
    return write_entries(path, messages, entries)


def frame_numbers(views):
    """Of the views that came from such a bag."""
    return [round((float(view.name.rpartition("@")[2]) - 1000) * 1e9 / PERIOD_NS) for view in views]


def drifted(poses, rng, creep_deg=45, noise=0.05):
    """Each step's length is off by the share `noise`, and the heading creeps over the run."""
    up = -poses[:, :3, 1].mean(axis=0)
    creep = Rotation.from_rotvec(up / np.linalg.norm(up) * creep_deg / (len(poses) - 1), True)
    found = [poses[0]]
    for before, after in pairwise(poses):
        step = invert(before) @ after
        pose = found[-1] @ rigid(step[:3, :3], step[:3, 3] * rng.normal(1, noise))
        found.append(rigid(creep.as_matrix() @ pose[:3, :3], pose[:3, 3]))
    return np.array(found)
