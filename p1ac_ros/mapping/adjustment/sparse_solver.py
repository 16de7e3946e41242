"""Levenberg-Marquardt over poses and points, with the points eliminated by a Schur complement.

A pose's six unknowns are its shift, and its turn on the map's axes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dposv
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

from p1ac_ros.support.arrays import Float1, Float2, Float3, Index1
from p1ac_ros.support.jit import kernel, offset, pointer_to, stack_floats

_MAX_STEPS = 12
_SETTLED = 2e-3  # of the cost
_DAMPINGS = 10.0 ** np.arange(-7, 8)  # tried in turn, from just under the last that worked

#: The pose or point (N,) that each residual depends on, and the derivatives (N, k, 6 or 3).
Jacobian = tuple[Index1, Float3]


@dataclass(frozen=True, eq=False)
class Factors:
    """N measurements of one kind, in units of their sigmas."""

    residuals: Float2  # (N, k)
    inverse_scale: Float1 | float  # of a Cauchy loss, or 0 for least squares
    by_poses: Sequence[Jacobian] = ()
    by_points: Sequence[Jacobian] = ()  # one at most

    @property
    def cost(self) -> float:
        squares, ratios = self._squares()
        easing = np.divide(np.log1p(ratios), ratios, out=np.ones_like(ratios), where=ratios > 0)
        return float(squares @ easing)

    @property
    def weights(self) -> Float1:
        """Of a least-squares problem with the same gradient."""
        weights: Float1 = 1 / (1 + self._squares()[1])
        return weights

    def _squares(self) -> tuple[Float1, Float1]:
        squares = np.einsum("ij,ij->i", self.residuals, self.residuals)
        return squares, squares * self.inverse_scale**2


def minimized(
    poses: Float3, points: Float2, factors_at: Callable[[Float3, Float2], list[Factors]]
) -> Float3:
    factors, first = factors_at(poses, points), 2
    cost = sum(each.cost for each in factors)
    for _ in range(_MAX_STEPS if factors else 0):
        equations = _NormalEquations(factors, len(poses), len(points))
        for level in range(first, len(_DAMPINGS)):
            if (step := equations.step(_DAMPINGS[level])) is None:
                continue
            motions, shifts = step
            moved = _moved(poses, motions), points + shifts
            factors = factors_at(*moved)
            if (lower := sum(each.cost for each in factors)) <= cost:
                break
        else:
            break
        poses, points = moved
        if cost - lower <= _SETTLED * cost:
            break
        cost, first = lower, max(level - 1, 0)
    return poses


class _NormalEquations:
    """[[U, W], [W^T, V]] step = -gradient. V is block diagonal, and W has a block for each time
    that a pose sees a point."""

    def __init__(self, factors: Sequence[Factors], poses: int, points: int) -> None:
        self._by_poses, self._by_points = np.zeros((poses, 6, 1)), np.zeros((points, 3, 1))
        self._v, none = np.zeros((points, 3, 3)), np.empty(0, np.int64)
        of_u, of_w = [(none, none, np.empty((0, 6, 6)))], [(none, none, np.empty((0, 3, 6)))]
        for each in factors:
            weights, residuals = each.weights, each.residuals[..., None]
            for pose, jacobian in each.by_poses:
                self._by_poses += _sums(jacobian, weights, residuals, pose, poses)
            for point, jacobian in each.by_points:
                self._by_points += _sums(jacobian, weights, residuals, point, points)
                self._v += _sums(jacobian, weights, jacobian, point, points)
            for (row, left), (column, right) in product(each.by_poses, each.by_poses):
                places, place = np.unique(row * poses + column, return_inverse=True)
                of_u.append(
                    (*divmod(places, poses), _sums(left, weights, right, place, len(places)))
                )
            for (point, left), (pose, right) in product(each.by_points, each.by_poses):
                of_w.append((pose, point, (weights[:, None, None] * left).swapaxes(1, 2) @ right))
        row, column, blocks = map(np.concatenate, zip(*of_u, strict=True))
        down, across = np.mgrid[:6, :6].reshape(2, -1)
        cells = (6 * row[:, None] + down).ravel(), (6 * column[:, None] + across).ravel()
        self._u = sparse.coo_matrix((blocks.ravel(), cells), shape=(6 * poses, 6 * poses))
        pose, point, w_t = map(np.concatenate, zip(*of_w, strict=True))
        order = np.argsort(point * poses + pose)
        self._pose, self._point, self._w_t = pose[order], point[order], w_t[order]

    def step(self, damping: float) -> tuple[Float2, Float2] | None:
        """(V, 6) for the poses, and (P, 3) for the points. None if it needs more damping."""
        pose, point, w_t, poses = self._pose, self._point, self._w_t, len(self._by_poses)
        inverses, ones = np.linalg.inv(self._v + damping * np.eye(3)), np.ones(len(pose))
        pull = _sums(w_t, ones, (inverses @ self._by_points)[point], pose, poses) - self._by_poses
        if len(pose):  # points fill the matrix in, and a bundle has a few hundred poses at most
            reduced = _eliminated(pose, point, w_t, inverses, poses)
            np.add.at(reduced, (self._u.row, self._u.col), self._u.data)
            reduced.flat[:: 6 * poses + 1] += damping
            _, motions, has_failed = dposv(reduced.T, pull.ravel(), overwrite_a=True)
            if has_failed:
                return None
        else:
            # It is positive definite, so SuperLU need not pivot, which would fill it in.
            options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0}
            damped = (self._u + damping * sparse.identity(6 * poses)).tocsc()
            motions = splu(damped, **options, options={"SymmetricMode": True}).solve(pull.ravel())
        motions = motions.reshape(-1, 6)
        pushes = _sums(w_t.swapaxes(1, 2), ones, motions[pose, :, None], point, len(inverses))
        return motions, -(inverses @ (self._by_points + pushes))[..., 0]


def _sums(left: Float3, weights: Float1, right: Float3, group: Index1, groups: int) -> Float3:
    """(groups, a, b): of left^T weight right over the rows of each group."""
    left, weights, right, group = map(np.ascontiguousarray, (left, weights, right, group))
    return _sum_products(left, weights, right, group, groups)


@kernel
def _sum_products(
    left: Float3, weights: Float1, right: Float3, group: Index1, groups: int
) -> Float3:
    count, depth, height = left.shape
    width = right.shape[2]
    sums = np.zeros((groups, height, width))
    for n in range(count):
        for i in range(height):
            row = offset(pointer_to(sums), (group[n] * height + i) * width)
            for j in range(width):
                total = 0.0
                for k in range(depth):
                    total += left[n, k, i] * right[n, k, j]
                row[j] += weights[n] * total
    return sums


@kernel
def _eliminated(pose: Index1, point: Index1, w_t: Float3, inverses: Float3, poses: int) -> Float2:
    """The lower triangle of -W V^-1 W^T. The blocks of W^T are in order of point, then of pose."""
    size, start = 6 * poses, 0
    reduced, own = np.zeros((size, size)), stack_floats(18)
    for m in range(len(pose)):
        start = start if point[m] == point[start] else m
        for k in range(3):
            for i in range(6):
                own[6 * k + i] = 0.0
                for j in range(3):
                    own[6 * k + i] += inverses[point[m], k, j] * w_t[m, j, i]
        n = start
        while n < len(pose) and point[n] == point[m] and pose[n] <= pose[m]:
            other = offset(pointer_to(w_t), 18 * n)
            for i in range(6):
                row = offset(pointer_to(reduced), (6 * pose[m] + i) * size + 6 * pose[n])
                a, b, c = own[i], own[6 + i], own[12 + i]
                for j in range(6):
                    row[j] -= a * other[j] + b * other[6 + j] + c * other[12 + j]
            n += 1
    return reduced


def _moved(poses: Float3, motions: Float2) -> Float3:
    moved = poses.copy()
    moved[:, :3, 3] += motions[:, :3]
    moved[:, :3, :3] = Rotation.from_rotvec(motions[:, 3:]).as_matrix() @ poses[:, :3, :3]
    return moved
