"""Bundle adjustment of a few keyframes and their points' inverse depths."""

import math

import numpy as np

from p1ac_ros.geometry.least_squares import solve_normal_equations
from p1ac_ros.geometry.linalg import (
    Vec3,
    apply,
    chained,
    combine,
    cross,
    dot,
    inverse_pose,
    load,
    load_pose,
    tangent_frame,
    transposed,
)
from p1ac_ros.geometry.poses import perturbed
from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1
from p1ac_ros.support.jit import inline, kernel

_CAUCHY_SIGMAS = 3.0  # less ignores drifting patches sooner, and converges more slowly
_DAMPING = 1e-6  # of the diagonal: keeps a keyframe that has lost its points where it is


def adjust(
    poses: Float3,
    free: int,
    host: Index1,
    ray: Float2,
    inverse_depth: Float1,
    prior: Float2,
    y: Float3,
    weight: Float2,
    is_robust: bool = True,
) -> tuple[Float3, Float1, Float1]:
    """Two Gauss-Newton steps on the last `free` of the K poses, and on all N inverse depths.

    Point i lies on the unit `ray[i]` of the pose `host[i]`. `prior` (N, 2) has the mean and the
    inverse variance of its inverse depth. `y` (N, K, 3) are its measured bearings, and
    `weight` (N, K) their inverse variances, which are zero where there is none. Returns the poses,
    the inverse depths, and their inverse variances.
    """
    poses, scale = poses.copy(), _CAUCHY_SIGMAS if is_robust else math.inf
    for _ in range(2):
        steps, inverse_depth, information = _step(
            poses, free, host, ray, inverse_depth, prior, y, weight, scale
        )
        for view, step in enumerate(steps.reshape(-1, 6), len(poses) - free):
            poses[view] = perturbed(poses[view], step)
    return poses, inverse_depth, information


@kernel
def _step(
    poses: Float3,
    free: int,
    host: Index1,
    ray: Float2,
    inverse_depth: Float1,
    prior: Float2,
    y: Float3,
    weight: Float2,
    scale: float,
) -> tuple[Float1, Float1, Float1]:
    """With q = R x + rho t in the measuring camera, the residual is where q meets y's tangent
    plane. That holds for points at infinity too. The Schur complement eliminates each rho."""
    count, first, size = len(host), len(poses) - free, 6 * free
    system, row = np.zeros((size + 1, size + 1)), np.empty(size + 1)
    coupling, information = np.zeros((count, size + 1)), prior[:, 1].copy()
    for i in range(count):
        rho, x = inverse_depth[i], load(ray, i)
        coupling[i, size] = prior[i, 1] * (rho - prior[i, 0])
        for view in range(len(poses)):
            if not weight[i, view]:
                continue
            r, t = chained(inverse_pose(load_pose(poses[view])), load_pose(poses[host[i]]))
            q = combine(1.0, apply(r, x), rho, t)
            e1, e2, seen = tangent_frame((y[i, view, 0], y[i, view, 1], y[i, view, 2]))
            z = dot(seen, q)
            if not z > 0:
                continue
            du, dv = dot(e1, q) / z, dot(e2, q) / z
            w = weight[i, view] / (1 + weight[i, view] * (du * du + dv * dv) / scale**2)
            for residual, by_q in (
                (du, combine(1 / z, e1, -du / z, seen)),
                (dv, combine(1 / z, e2, -dv / z, seen)),
            ):
                row[:size], row[size] = 0.0, residual
                _store(row, view - first, -rho, by_q, cross(by_q, q))
                by_x = apply(transposed(r), by_q)
                _store(row, host[i] - first, rho, by_x, cross(x, by_x))
                by_rho = dot(by_q, t)
                information[i] += w * by_rho**2
                for a in range(size + 1):
                    if row[a]:
                        coupling[i, a] += w * by_rho * row[a]
                        for b in range(a + 1):
                            system[a, b] += w * row[a] * row[b]
    for a in range(size):
        system[a, a] += _DAMPING * (system[a, a] + 1)
    for i in range(count):
        for a in range(size + 1):
            share = coupling[i, a] / information[i]
            for b in range(a + 1):
                system[a, b] -= share * coupling[i, b]
    steps = np.zeros(size)
    if size and not solve_normal_equations(system.ravel(), size, steps) < math.inf:
        steps[:] = 0.0
    moved = np.empty(count)
    for i in range(count):
        gradient = coupling[i, size]
        for a in range(size):
            gradient += coupling[i, a] * steps[a]
        moved[i] = inverse_depth[i] - gradient / information[i]
    return steps, moved, information


@inline
def _store(row: Float1, pose: int, rho: float, by_point: Vec3, by_turn: Vec3) -> None:
    """A residual's derivative by a shift and a turn on the camera's own axes, if it is free."""
    if pose >= 0:
        for axis in range(3):
            row[6 * pose + axis], row[6 * pose + 3 + axis] = rho * by_point[axis], by_turn[axis]
