"""Carrying a pose's uncertainty from the camera to the robot."""

import numpy as np

from p1ac_ros.geometry.poses import skew
from p1ac_ros.support.arrays import Float2


def carried_covariance(
    covariance: Float2, map_from_camera: Float2, map_from_base: Float2
) -> Float2:
    """The base's 6x6 covariance from the camera's: position, then rotation, on the map's axes.

    Both turn alike, and a turn by w moves the base by w x r, where r is the arm from the camera.
    """
    jacobian = np.eye(6)
    jacobian[:3, 3:] = -skew(map_from_base[:3, 3] - map_from_camera[:3, 3])
    carried = jacobian @ covariance @ jacobian.T
    symmetric: Float2 = (carried + carried.T) / 2
    return symmetric
