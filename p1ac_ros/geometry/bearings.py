"""How the cameras of a rig see points. `camera` (N,) names a row of `map_from_cameras` for each."""

import math

import numpy as np

from p1ac_ros.geometry.linalg import (
    apply,
    combine,
    cross,
    dot,
    inverse_pose,
    load,
    load2,
    load_pose,
    minus,
    moved,
    tangent_frame,
    unit,
)
from p1ac_ros.support.arrays import Float2, Float3, Index1
from p1ac_ros.support.jit import kernel


@kernel
def bearings_of(position: Float2, camera: Index1, map_from_cameras: Float3) -> Float2:
    """The unit ray to each point, in its camera's frame."""
    bearings = np.empty((len(position), 3))
    for i in range(len(position)):
        seen = moved(inverse_pose(load_pose(map_from_cameras[camera[i]])), load(position, i))
        bearings[i, 0], bearings[i, 1], bearings[i, 2] = unit(seen)
    return bearings


@kernel
def tangent_frames(bearings: Float2) -> Float3:
    frames = np.empty((len(bearings), 3, 3))
    for i in range(len(bearings)):
        for row, axis in enumerate(tangent_frame(load(bearings, i))):
            frames[i, row, 0], frames[i, row, 1], frames[i, row, 2] = axis
    return frames


@kernel
def pixel_offsets(bearing: Float2, jacobian: Float3, other: Float2) -> Float2:
    """From each bearing's pixel to that of another ray near it; NaN if that points away.

    `jacobian` is the pixel's, by the bearing's tangent plane.
    """
    offsets = np.empty((len(bearing), 2))
    for i in range(len(bearing)):
        x, y, z = apply(tangent_frame(load(bearing, i)), load(other, i))
        (a, b, c, d), q = load2(jacobian, i), 1 / z if z > 0 else math.nan
        offsets[i, 0], offsets[i, 1] = q * (a * x + b * y), q * (c * x + d * y)
    return offsets


@kernel
def pose_jacobian(
    position: Float2,
    camera: Index1,
    bearing: Float2,
    jacobian: Float3,
    map_from_cameras: Float3,
    map_from_rig: Float2,
) -> Float3:
    """(N, 2, 6): of each point's pixel, by the rig's shift and turn on the map's axes."""
    by_pose, centre = np.empty((len(position), 2, 6)), load_pose(map_from_rig)[1]
    for i in range(len(position)):
        rotation, origin = load_pose(map_from_cameras[camera[i]])
        (e1, e2, _), arm = tangent_frame(load(bearing, i)), minus(load(position, i), origin)
        q = 1 / math.sqrt(dot(arm, arm))
        for k in range(2):
            by_point = apply(
                rotation, combine(q * jacobian[i, k, 0], e1, q * jacobian[i, k, 1], e2)
            )
            by_turn = cross(by_point, minus(load(position, i), centre))
            for axis in range(3):
                by_pose[i, k, axis], by_pose[i, k, 3 + axis] = -by_point[axis], by_turn[axis]
    return by_pose
