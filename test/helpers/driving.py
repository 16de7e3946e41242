"""Bags of the simulated robot's drives, and drifting odometry for any poses."""

from functools import cache
from itertools import pairwise

import numpy as np
from helpers.bag_writing import Messages, write_entries
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.poses import invert, rigid
from p1ac_ros.simulation.building import BASE_FROM_CAMERA, CAMERA, FIXTURES
from p1ac_ros.simulation.room import Room
from p1ac_ros.support.images import encode_jpeg, to_grey

START_NS, PERIOD_NS = 1000 * 10**9, 10**9 // 15
MESSAGES = Messages(is_ros1=False)
#: Through both rooms of the building and its corridor, clear of the furniture on every day.
TOUR = np.array(
    [(3.6, 2.8), (3.2, 1.4), (1.8, 1.6), (2.0, 3.3), (1.35, 4.05), (1.0, 5.2), (9.2, 5.2),
     (9.2, 2.6), (7.0, 1.6), (6.8, 3.2)]
)  # fmt: skip


def write_drive(path, images, odom_from_base, extra=lambda messages, number, stamp_ns: ()):
    """As `ros2 bag record` would have it. `extra` gives a frame's further topics and messages."""
    return write_entries(path, MESSAGES, drive_entries(images, odom_from_base, extra))


def drive_entries(images, odom_from_base, extra=lambda *_: (), stamp_of=lambda ns: ns):
    """An image or a pose may be None. `stamp_of` falsifies the images' stamps."""
    mount = MESSAGES.transform(0, "base_link", "camera", BASE_FROM_CAMERA)
    entries = [
        ("/camera/camera_info", START_NS - 1, MESSAGES.camera_info(CAMERA)),
        ("/tf_static", START_NS - 1, mount),
    ]
    for number, (image, pose) in enumerate(zip(images, odom_from_base, strict=True)):
        stamp_ns = START_NS + number * PERIOD_NS
        if pose is not None:
            link = MESSAGES.transform(stamp_ns, "odom", "base_link", pose)
            entries.append(("/tf", stamp_ns, link))
        if image is not None:
            jpeg = MESSAGES.compressed(stamp_of(stamp_ns), "jpeg", encode_jpeg(to_grey(image), 95))
            entries.append(("/camera/image_raw/compressed", stamp_ns + 1, jpeg))
        entries += [(topic, stamp_ns, each) for topic, each in extra(MESSAGES, number, stamp_ns)]
    return entries


@cache
def _bare_building():
    return Room(boxes=FIXTURES, textures=[0] * len(FIXTURES))


def depth_image(map_from_camera):
    """Of the building on its first day, in metres."""
    return _bare_building().render(CAMERA, map_from_camera)[1]


def frame_numbers(views):
    """Of the views that came from such a bag."""
    return [round((float(view.name.rpartition("@")[2]) - 1000) * 1e9 / PERIOD_NS) for view in views]


def drifted(poses, rng, creep_deg=45, noise=0.05, each_axis=False):
    """Each step's length is off by the share `noise`, and the heading creeps over the run."""
    up = -poses[:, :3, 1].mean(axis=0)
    creep = Rotation.from_rotvec(up / np.linalg.norm(up) * creep_deg / (len(poses) - 1), True)
    found = [poses[0]]
    for before, after in pairwise(poses):
        step = invert(before) @ after
        shift = step[:3, 3]
        if each_axis:
            shift = shift + rng.normal(0, noise * np.linalg.norm(shift), 3)
        pose = found[-1] @ rigid(step[:3, :3], shift * (1 if each_axis else rng.normal(1, noise)))
        found.append(rigid(creep.as_matrix() @ pose[:3, :3], pose[:3, 3]))
    return np.array(found)
