"""The samples on a bag's IMU topic."""

import numpy as np

from p1ac_ros.io.bags.reader import Bag
from p1ac_ros.support.arrays import Float2, Index1
from p1ac_ros.support.progress import Progress, counted


def imu_samples(bag: Bag, topic: str, progress: Progress) -> tuple[Index1, Float2, Float2]:
    """Stamps in order, and the angular velocities and accelerations as they were sent."""
    stamps_ns, values = [], []
    for message in counted(progress, bag.messages([topic]), bag.topics[topic].count, "Reading IMU"):
        fields = message.decoded()
        stamps_ns.append(message.stamp_ns(fields.header))
        values.append(
            [(v.x, v.y, v.z) for v in (fields.angular_velocity, fields.linear_acceleration)]
        )
    order = np.argsort(stamps_ns)
    in_order = np.reshape(values, (-1, 2, 3))[order]
    return np.array(stamps_ns, np.int64)[order], in_order[:, 0], in_order[:, 1]
