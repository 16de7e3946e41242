"""Rigid transforms as 4x4 matrices. `a_from_b` takes points in frame b to frame a."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.linalg import apply, chained, load_pose, motion_of, rotation_of, store_pose
from p1ac_ros.support.arrays import Array, Float1, Float2, Float3, finite_array
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.jit import kernel


def rigid(rotation: ArrayLike, translation: ArrayLike) -> Float2:
    pose = np.eye(4)
    pose[:3, :3] = rotation
    pose[:3, 3] = translation
    return pose


def from_quaternion(translation: ArrayLike, xyzw: ArrayLike) -> Float2:
    return rigid(Rotation.from_quat(xyzw).as_matrix(), translation)


def quaternion_of(pose: Float2) -> Float1:
    """The rotation as (x, y, z, w) with w >= 0."""
    xyzw: Float1 = Rotation.from_matrix(pose[:3, :3].copy()).as_quat()
    return xyzw if xyzw[3] >= 0 else -xyzw


def invert(a_from_b: Array) -> Array:
    """The inverse of one pose (4, 4) or of a stack (..., 4, 4)."""
    if a_from_b.shape == (4, 4):  # NumPy's calls would cost several times the arithmetic
        (a, b, c, x), (d, e, f, y), (g, h, i, z), last = a_from_b.tolist()
        columns = ((a, d, g), (b, e, h), (c, f, i))
        return np.array([*((p, q, r, -p * x - q * y - r * z) for p, q, r in columns), last], float)
    b_from_a = a_from_b.copy()
    rotation = a_from_b[..., :3, :3].swapaxes(-1, -2)
    b_from_a[..., :3, :3] = rotation
    b_from_a[..., :3, 3:] = -rotation @ a_from_b[..., :3, 3:]
    return b_from_a


def transform(a_from_b: Float2, points_in_b: Array) -> Array:
    points_in_a: Array = points_in_b @ a_from_b[:3, :3].T + a_from_b[:3, 3]
    return points_in_a


def is_rigid(pose: Float2, tolerance: float = 1e-4) -> bool:
    (a, b, c, _), (d, e, f, _), (g, h, i, _), last = pose.tolist()  # as in `invert`
    lengths = a * a + b * b + c * c - 1, d * d + e * e + f * f - 1, g * g + h * h + i * i - 1
    products = a * d + b * e + c * f, a * g + b * h + c * i, d * g + e * h + f * i
    determinant = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
    is_orthonormal = all(abs(each) < tolerance for each in lengths + products)
    return bool(is_orthonormal and determinant > 0 and last == [0, 0, 0, 1])


def checked_pose(name: str, value: ArrayLike) -> Float2:
    """A copy of a 4x4 matrix from outside, which must be a rotation and a translation."""
    pose = finite_array(name, value, np.float64, (4, 4)).copy()
    if not is_rigid(pose):
        raise InputError(f"{name} is not a rotation and a translation")
    return pose


def rotation_angle(first: Array, second: Array) -> Array:
    """The angle between the rotations of poses or stacks, accurate near zero too."""
    difference = first[..., :3, :3] - second[..., :3, :3]
    chords = np.sqrt((difference * difference).sum(axis=(-2, -1)))
    return np.asarray(2 * np.arcsin(np.minimum(chords / math.sqrt(8), 1)))


def pose_error(map_from_first: Float2, map_from_second: Float2) -> tuple[float, float]:
    """The distance between two cameras' centres, and the angle between their orientations."""
    return _pose_error(_plain(map_from_first), _plain(map_from_second))


def view_change(first: Float2, second: Float2, scene_distance: float) -> float:
    """The turn between two poses, and their distance as an angle seen from the scene."""
    shift, turn = pose_error(first, second)
    return shift / scene_distance + turn


def interpolate(start: Float2, end: Float2, fraction: float) -> Float2:
    """A straight line for the position and the shortest arc for the rotation, as tf2 does."""
    return perturbed(start, fraction * motion_between(start, end))


def interpolate_each(start: Float3, end: Float3, fractions: Float1) -> Float3:
    """The same for stacks."""
    poses, steps = start.copy(), invert(start) @ end
    turns = fractions[:, None] * Rotation.from_matrix(steps[:, :3, :3]).as_rotvec()
    poses[:, :3, :3] = start[:, :3, :3] @ Rotation.from_rotvec(turns).as_matrix()
    poses[:, :3, 3] += fractions[:, None] * (end - start)[:, :3, 3]
    return poses


def motion_between(start: Float2, end: Float2) -> Float1:
    """The shift and the rotation vector that take one pose to another, on the first's axes."""
    return _motion_between(_plain(start), _plain(end))


def sizes_of(motion: Float1) -> tuple[float, float]:
    """Its distance and its angle."""
    x, y, z, *turn = motion.tolist()
    return math.hypot(x, y, z), math.hypot(*turn)


def offset_between(start: Float2, end: Float2) -> Float1:
    """The same on the axes of the poses' common frame, as a covariance has them."""
    return _offset_between(_plain(start), _plain(end))


def offset_by(start: Float2, offset: Float1) -> Float2:
    """`start` after an offset as `offset_between` gives it."""
    return perturbed(start, (offset.reshape(2, 3) @ start[:3, :3]).ravel())


def perturbed(start: Float2, motion: Float1) -> Float2:
    """`start` after a motion as `motion_between` gives it."""
    return _perturbed(_plain(start), _plain(motion))


_plain = functools.partial(np.ascontiguousarray, dtype=float)


@kernel
def _pose_error(first: Float2, second: Float2) -> tuple[float, float]:
    distance2 = chord2 = 0.0
    for a in range(3):
        distance2 += (first[a, 3] - second[a, 3]) ** 2
        for b in range(3):
            chord2 += (first[a, b] - second[a, b]) ** 2
    sine = math.sqrt(chord2 / 8)
    return math.sqrt(distance2), 2 * math.asin(1.0 if sine > 1 else sine)


@kernel
def _motion_between(start: Float2, end: Float2) -> Float1:
    shift, turn = motion_of(load_pose(start), load_pose(end))
    return np.array(shift + turn)


@kernel
def _offset_between(start: Float2, end: Float2) -> Float1:
    first = load_pose(start)
    shift, turn = motion_of(first, load_pose(end))
    return np.array(apply(first[0], shift) + apply(first[0], turn))


@kernel
def _perturbed(start: Float2, motion: Float1) -> Float2:
    step = rotation_of((motion[3], motion[4], motion[5])), (motion[0], motion[1], motion[2])
    pose = np.eye(4)
    store_pose(pose, *chained(load_pose(start), step))
    return pose


def skew(vector: Float1) -> Float2:
    """The matrix of the cross product with `vector`."""
    x, y, z = vector
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def mean_up(map_from_camera: Float3) -> Float1:
    """Where the tops of the images point on average. It is shorter the more they differ."""
    return np.asarray(-map_from_camera[:, :3, 1].mean(axis=0))


def upright_axes(map_from_camera: Float3) -> tuple[int, int, int, bool]:
    """The axes across, along and up a plan, and whether the last points down.

    A map's frame need not have z up, but cameras are mostly held upright.
    """
    up = mean_up(map_from_camera)
    axis = int(np.abs(up).argmax())
    first, second, is_down = (axis + 1) % 3, (axis + 2) % 3, bool(up[axis] < 0)
    return (second, first, axis, True) if is_down else (first, second, axis, False)


def plan_rotation(map_from_camera: Float3) -> Float2:
    """`map_from_plan`, for the plan of `upright_axes`, whose z is up."""
    across, along, _, _ = upright_axes(map_from_camera)
    first, second = np.eye(3)[[across, along]]
    return np.column_stack([first, second, np.cross(first, second)])
