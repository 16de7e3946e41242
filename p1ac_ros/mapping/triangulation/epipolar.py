"""Matching two views with known poses, along epipolar lines."""

import math
from typing import Any

import numpy as np

from p1ac_ros.features.local_features import DESCRIPTOR_SIZE
from p1ac_ros.geometry.linalg import Vec3, cross, dot, load, unit
from p1ac_ros.mapping.view_features import ViewRays
from p1ac_ros.support.arrays import Byte2, Float1, Float2, Index2, Single2
from p1ac_ros.support.jit import inline, kernel, offset, pointer_to

# Few features lie along a line, so the ratio test alone would pass many by chance.
_RATIO = 0.8
# Tried with RootSIFT and TFeat, and not with HardNet.
_MAX_DISTANCE = 0.6 * 512  # in bytes: RootSIFT's length is 512, and others are scaled to suit
_MAX_TWIST = math.radians(40)
_MAX_SIZE_RATIO = 1.8


def match_along_epipolar_lines(first: ViewRays, second: ViewRays) -> Index2:
    """Rows (M, 2) of features that look alike and whose rays meet in front of both views."""
    return _match(
        second.origin - first.origin,
        first.direction,
        first.axis,
        first.descriptor,
        second.direction,
        np.ascontiguousarray(second.direction.T, np.float32),
        second.axis,
        second.descriptor,
        max(first.tolerance, second.tolerance),
    )


@kernel
def _match(
    baseline: Float1,
    rays: Float2,
    axes: Float2,
    descriptors: Byte2,
    other_rays: Float2,
    other_columns: Single2,
    other_axes: Float2,
    other_descriptors: Byte2,
    tolerance: float,
) -> Index2:
    others = len(other_rays)
    b = unit((baseline[0], baseline[1], baseline[2]))
    is_on_plane = np.zeros((others + 7) // 8 * 8, np.uint8)
    eights, flags = is_on_plane.view(np.uint64), pointer_to(is_on_plane)
    room = others + 8
    lists = np.empty(2 * room, np.int64)
    other_best, other_choice = np.full(others, np.inf), np.full(others, -1)
    choice = np.full(len(rays), -1)
    for i in range(len(rays)):
        ray = load(rays, i)
        n = unit(cross(b, ray))
        nx, ny, nz = np.float32(n[0]), np.float32(n[1]), np.float32(n[2])
        for j in range(others):
            off = nx * other_columns[0, j] + ny * other_columns[1, j] + nz * other_columns[2, j]
            is_on_plane[j] = abs(off) < np.float32(tolerance)
        words, on_plane, count, found = pointer_to(lists), offset(pointer_to(lists), room), 0, 0
        # Few are on the plane, so eight are passed over at once, with no branch to mispredict.
        for word in range(len(eights)):
            words[count] = word
            count += eights[word] != 0
        for place in range(count):
            for k in range(8):
                on_plane[found] = j = 8 * words[place] + k
                found += flags[j]
        best, runner_up, nearest = np.inf, np.inf, -1
        own = offset(pointer_to(descriptors), i * DESCRIPTOR_SIZE)
        for place in range(found):
            j = on_plane[place]
            other = offset(pointer_to(other_descriptors), j * DESCRIPTOR_SIZE)
            distance = _squared_distance(own, other)
            if distance < other_best[j]:
                other_best[j], other_choice[j] = distance, i
            if distance < best:
                best, runner_up, nearest = distance, best, j
            else:
                runner_up = min(runner_up, distance)
        if best < min(_RATIO**2 * runner_up, _MAX_DISTANCE**2) and _could_be_one_patch(
            b,
            n,
            ray,
            load(axes, i),
            load(other_rays, nearest),
            load(other_axes, nearest),
            tolerance,
        ):
            choice[i] = nearest
    matches, count = np.empty((len(rays), 2), np.int64), 0
    for i in range(len(rays)):
        if choice[i] >= 0 and other_choice[choice[i]] == i:
            matches[count, 0], matches[count, 1] = i, choice[i]
            count += 1
    return matches[:count]


@inline
def _squared_distance(first: Any, second: Any) -> float:
    total = np.int32(0)
    for k in range(DESCRIPTOR_SIZE):
        difference = np.int32(first[k]) - np.int32(second[k])
        total = np.int32(total + difference * difference)
    return float(total)


@inline
def _could_be_one_patch(
    b: Vec3, n: Vec3, ray: Vec3, axis: Vec3, other: Vec3, other_axis: Vec3, tolerance: float
) -> bool:
    """Whether the rays converge, and the features agree in size and in angle to the plane `n`."""
    parallax = dot(n, cross(ray, other))
    if parallax < -tolerance:
        return False
    # By the law of sines, each ray's length is as the sine at the other end of the baseline.
    length, other_length = dot(n, cross(b, other)), dot(n, cross(b, ray))
    x, y = length * dot(axis, n), length * dot(axis, cross(n, ray))
    u, v = other_length * dot(other_axis, n), other_length * dot(other_axis, cross(n, other))
    size, other_size = math.hypot(x, y), math.hypot(u, v)
    return (
        length > 0
        and x * u + y * v > math.cos(_MAX_TWIST) * size * other_size
        and max(size, other_size) < _MAX_SIZE_RATIO * min(size, other_size)
    )
