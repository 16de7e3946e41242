"""Levenberg-Marquardt over poses and points, with the points eliminated by a Schur complement.

Residuals and unknowns come in threes, so every matrix is one of SciPy's, in 3x3 blocks. Of V poses,
pose i has the unknowns 2i, its shift, and 2i + 1, its turn on the map's axes. Point j has 2V + j.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

from p1ac_ros.support.arrays import Array, Float1, Float2, Float3, Index1

_MAX_STEPS = 12
_SETTLED = 2e-3  # of the cost
_DAMPINGS = 10.0 ** np.arange(-7, 8)  # tried in turn, from just under the last that worked


@dataclass(frozen=True, eq=False)
class Factors:
    """N measurements of one kind, in units of their sigmas."""

    residuals: Float2  # (N, 3k)
    jacobians: Sequence[tuple[Index1, Float3]]  # by the unknowns (N,), each (N, 3k, 3)
    inverse_scale: Float1 | float  # of a Cauchy loss, or 0 for least squares

    @property
    def cost(self) -> float:
        squares, ratios = self._squares()
        easing = np.divide(np.log1p(ratios), ratios, out=np.ones_like(ratios), where=ratios > 0)
        return float(squares @ easing)

    def reweighted(self, unknowns: int) -> tuple[Any, Float1]:
        """The Jacobian and the residuals of a least-squares problem with the same gradient."""
        roots = (1 + self._squares()[1]) ** -0.5
        columns, parts = zip(*self.jacobians, strict=True)
        count, height, width = len(roots), self.residuals.shape[1] // 3, len(parts)
        blocks = np.stack([part.reshape(count, height, 3, 3) for part in parts], axis=2)
        blocks *= roots[:, None, None, None, None]
        indices = np.repeat(np.stack(columns, axis=1), height, axis=0).ravel()
        layout = blocks.reshape(-1, 3, 3), indices, np.arange(0, len(indices) + 1, width)
        jacobian = sparse.bsr_matrix(layout, shape=(self.residuals.size, 3 * unknowns))
        return jacobian, (roots[:, None] * self.residuals).ravel()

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
            motions, shifts = equations.step(_DAMPINGS[level])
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
    """[[U, W], [W^T, V]] step = -gradient, where V is block diagonal."""

    def __init__(self, factors: Sequence[Factors], poses: int, points: int) -> None:
        systems = [each.reweighted(2 * poses + points) for each in factors]
        gradient: Any = sum(jacobian.T @ residuals for jacobian, residuals in systems)
        self._by_poses, self._by_points = np.split(gradient, [6 * poses])
        whole: Any = sum(jacobian.T @ jacobian for jacobian, _ in systems)
        row, column = np.repeat(np.arange(len(gradient) // 3), np.diff(whole.indptr)), whole.indices
        of_pose, by_pose = row < 2 * poses, column < 2 * poses

        def part(chosen: Array, first: int, width: int) -> Any:
            starts = np.searchsorted(row[chosen], np.arange(2 * poses + 1))
            layout = whole.data[chosen], column[chosen] - first, starts
            return sparse.bsr_matrix(layout, shape=(6 * poses, 3 * width), blocksize=(3, 3))

        self._u = part(of_pose & by_pose, 0, 2 * poses)
        self._w = part(of_pose & ~by_pose, 2 * poses, points)
        self._v, diagonal = np.zeros((points, 3, 3)), ~of_pose & ~by_pose
        self._v[row[diagonal] - 2 * poses] = whole.data[diagonal]

    def step(self, damping: float) -> tuple[Float3, Float2]:
        """(V, 2, 3) for the poses, and (P, 3) for the points."""
        inverses = np.linalg.inv(self._v + damping * np.eye(3))
        eliminated = self._w.copy()
        eliminated.data = self._w.data @ inverses[self._w.indices]
        reduced = self._u - eliminated @ self._w.T + damping * sparse.identity(self._u.shape[0])
        # It is positive definite, so SuperLU need not pivot, which would fill it in.
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0}
        solver = splu(reduced.tocsc(), **options, options={"SymmetricMode": True})
        motions = solver.solve(eliminated @ self._by_points - self._by_poses)
        left = (self._by_points + self._w.T @ motions).reshape(-1, 3)
        return motions.reshape(-1, 2, 3), -np.einsum("pij,pj->pi", inverses, left)


def _moved(poses: Float3, motions: Float3) -> Float3:
    moved = poses.copy()
    moved[:, :3, 3] += motions[:, 0]
    moved[:, :3, :3] = Rotation.from_rotvec(motions[:, 1]).as_matrix() @ poses[:, :3, :3]
    return moved
