"""A bag's laser scans, each in the frame of the camera at a keyframe."""

from pathlib import Path
from typing import Any

import numpy as np

from p1ac_ros.geometry.poses import invert, transform
from p1ac_ros.io.bags.reader import LASER_SCAN, open_bag
from p1ac_ros.io.bags.transforms import BagTransforms
from p1ac_ros.mapping.grid.ranges import Scan
from p1ac_ros.support.arrays import Float1, Float2
from p1ac_ros.support.progress import Progress

# Seconds from a scan to its image: with odometry to bridge them, and without.
_MAX_WAIT, _AT_ONCE = 0.5, 0.03


def bag_scans(
    path: Path, images: str, optical: str, wanted: str, stamps: Float1, progress: Progress
) -> dict[int, Scan]:
    """By the row of `stamps`. Empty if the bag has no laser, and none is `wanted`."""
    with open_bag(path) as bag:
        if not (bag.topics_of(LASER_SCAN) or wanted):
            return {}
        topic = bag.choose("LaserScan", bag.topics_of(LASER_SCAN), wanted, "--scan-topic")
        images = bag.image_topic(images, "--image-topic")
        tf, optical = BagTransforms(bag, images, progress), optical or bag.frame_of(images)
        laser, odom = bag.frame_of(topic), tf.odom_above(optical)
        waits = np.full(len(stamps), _MAX_WAIT if odom else _AT_ONCE)
        nearest: dict[int, tuple[int, Any]] = {}
        for message in bag.counted([topic], progress, "Scans"):
            stamp_ns = message.stamp_ns((scan := message.decoded()).header)
            row = int((apart := np.abs(stamps - stamp_ns / 1e9)).argmin())
            if apart[row] < waits[row]:
                waits[row], nearest[row] = apart[row], (stamp_ns, scan)
    if not nearest:
        return {}
    scans_ns = np.array([stamp_ns for stamp_ns, _ in nearest.values()])
    images_ns = np.rint(stamps[list(nearest)] * 1e9).astype(np.int64)
    fixed = odom or optical
    poses = invert(tf.lookup(fixed, optical, images_ns)) @ tf.lookup(fixed, laser, scans_ns)
    return {
        row: _placed(scan, pose)
        for (row, (_, scan)), pose in zip(nearest.items(), poses, strict=True)
        if np.isfinite(pose).all() and np.isfinite([scan.angle_min, scan.angle_increment]).all()
    }


def _placed(scan: Any, camera_from_laser: Float2) -> Scan:
    """By REP 117, infinity says that nothing is in range. Any other bad reading says nothing."""
    ranges = np.asarray(scan.ranges, np.float64)
    is_hit = (ranges > scan.range_min) & (ranges < scan.range_max)
    reach = scan.range_max if np.isfinite(scan.range_max) else 0.0
    ranges = np.where(is_hit, ranges, np.where(ranges == np.inf, reach, 0.0))
    angles = scan.angle_min + scan.angle_increment * np.arange(len(ranges))
    ends = ranges[:, None] * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return Scan(camera_from_laser[:3, 3], transform(camera_from_laser, ends), is_hit)
