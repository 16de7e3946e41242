"""From the camera's continuous pose to what a robot's base needs of it."""

import math

import numpy as np
from geometry_msgs.msg import Twist, TwistWithCovariance, Vector3

from p1ac_ros.geometry.poses import invert, rigid, skew
from p1ac_ros.localization.result import ContinuousPose, Source, lens_doubt_of, twist_of
from p1ac_ros.localization.verification.covariance import radius_95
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


def has_drifted(pose: ContinuousPose, max_drift: float) -> bool:
    """A fix never has, however uncertain it is. What is in doubt about the lens is no drift."""
    if pose.source == Source.MAP:
        return False
    return radius_95(pose.covariance - lens_doubt_of(pose)) > max_drift


def twist_message(pose: ContinuousPose, base_from_camera: Float2) -> TwistWithCovariance:
    """The base's velocity on its own axes, as nav_msgs/Odometry has it."""
    (twist, variance), rotation = twist_of(pose), base_from_camera[:3, :3]
    adjoint = np.kron(np.eye(2), rotation)
    adjoint[:3, 3:] = skew(base_from_camera[:3, 3]) @ rotation
    linear, angular = (
        Vector3(x=x, y=y, z=z) for x, y, z in (adjoint @ twist).reshape(2, 3).tolist()
    )
    covariance = adjoint * variance @ adjoint.T
    return TwistWithCovariance(
        twist=Twist(linear=linear, angular=angular), covariance=covariance.ravel()
    )


def planar_transform(map_from_base: Float2, child_from_base: Float2) -> Float2:
    """`map_from_child` with x, y and yaw alone. It still puts the base at its own x and y."""
    full = map_from_base @ invert(child_from_base)
    yaw = math.atan2(full[1, 0] - full[0, 1], full[0, 0] + full[1, 1])
    cos, sin = math.cos(yaw), math.sin(yaw)
    rotation = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    return rigid(rotation, (map_from_base[:3, 3] - rotation @ child_from_base[:3, 3]) * (1, 1, 0))
