"""Bundle adjustment of points and poses, held in place by the poses that were given.

An observation's residual is r = f (u - R d), in pixels: u is the unit vector from the camera's
centre c to the point X, and d the feature's ray in the camera. That holds for any lens. With
R <- exp(w) R, its derivatives are

    dr/dX = -dr/dc = f (I - u u^T) / |X - c|,    dr/dw = f [R d]x.

Images say nothing of the map's frame and scale, so a Gaussian prior on each pose alone sets them.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial.transform import Rotation

from p1ac_ros.support.arrays import Array, Float1, Float2, Float3, Index1

_MAX_STEPS = 12
_SETTLED = 2e-3  # of the cost
_MIN_DAMPING, _MAX_DAMPING = 1e-8, 1e2
_DAMPING_FACTOR = 30.0
_DENSE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Bundle:
    """M observations, in the order of their views."""

    view: Index1
    point: Index1
    ray: Float2  # (M, 3) unit, in the camera
    focal_px: Float1  # (M,)


@dataclass(frozen=True, eq=False)
class PosePrior:
    map_from_camera: Float3
    position_sigma: float
    angle_sigma: float

    @property
    def weights(self) -> Float1:
        return np.repeat([self.position_sigma**-2, self.angle_sigma**-2], 3)

    def offsets(self, map_from_camera: Float3) -> Float2:
        """(V, 6): how far each pose has moved and turned, along the map's axes."""
        given = self.map_from_camera
        turns = Rotation.from_matrix(map_from_camera[:, :3, :3] @ given[:, :3, :3].swapaxes(1, 2))
        return np.hstack([map_from_camera[:, :3, 3] - given[:, :3, 3], turns.as_rotvec()])


def adjust(
    bundle: Bundle, prior: PosePrior, poses: Float3, positions: Float2, scale_px: float
) -> tuple[Float3, Float2]:
    """Levenberg-Marquardt on a Cauchy loss of that scale. Returns the poses and the positions."""
    state, damping = _State(bundle, prior, scale_px, poses, positions), _MIN_DAMPING
    for _ in range(_MAX_STEPS):
        equations = state.normal_equations()
        while not (trial := state.stepped(*equations.solve(damping))).cost <= state.cost:
            damping *= _DAMPING_FACTOR
            if damping > _MAX_DAMPING:
                return state.poses, state.positions
        is_settled = state.cost - trial.cost < _SETTLED * state.cost
        state, damping = trial, max(damping / _DAMPING_FACTOR, _MIN_DAMPING)
        if is_settled:
            break
    return state.poses, state.positions


@dataclass(frozen=True, eq=False)
class _NormalEquations:
    """[[U, W], [W^T, V]] [poses; points] = -[g; h], where U and V are block diagonal."""

    u: Float3
    v: Float3
    w: sparse.bsr_matrix
    g: Float2
    h: Float2

    def solve(self, damping: float) -> tuple[Float2, Float2]:
        """Eliminates the points by the Schur complement."""
        u = self.u * (1 + damping * np.eye(6))
        v = self.v + damping * np.einsum("pii->p", self.v)[:, None, None] * np.eye(3)
        v_inverse = _block_diagonal(np.linalg.inv(v))
        reduced = _block_diagonal(u) - self.w @ v_inverse @ self.w.T
        right = self.w @ (v_inverse @ self.h.ravel()) - self.g.ravel()
        if reduced.nnz > _DENSE_SHARE * len(right) ** 2:
            factors = scipy.linalg.lu_factor(reduced.toarray(), overwrite_a=True)
            pose_steps = scipy.linalg.lu_solve(factors, right)
        else:
            pose_steps = spsolve(reduced.tocsc(), right)
        point_steps = -(v_inverse @ (self.h.ravel() + self.w.T @ pose_steps))
        return pose_steps.reshape(-1, 6), point_steps.reshape(-1, 3)


class _State:
    def __init__(
        self, bundle: Bundle, prior: PosePrior, scale_px: float, poses: Float3, positions: Float2
    ) -> None:
        self._bundle, self._prior, self._scale_px = bundle, prior, scale_px
        self.poses, self.positions = poses, positions
        arms = positions[bundle.point] - poses[bundle.view, :3, 3]
        self._distance = np.linalg.norm(arms, axis=1)
        self._to_point = arms / self._distance[:, None]
        self._ray = np.einsum("mij,mj->mi", poses[bundle.view, :3, :3], bundle.ray)
        self._residual = bundle.focal_px[:, None] * (self._to_point - self._ray)
        self._squared = (self._residual**2).sum(axis=1) / scale_px**2
        self._offsets = prior.offsets(poses)
        self.cost = np.log1p(self._squared).sum() + (prior.weights * self._offsets**2).sum()

    def normal_equations(self) -> _NormalEquations:
        bundle, views, points = self._bundle, len(self.poses), len(self.positions)
        root_weight = 1 / (self._scale_px * np.sqrt(1 + self._squared))
        gain = (root_weight * bundle.focal_px)[:, None, None]
        across = np.eye(3) - self._to_point[:, :, None] * self._to_point[:, None, :]
        by_point = gain * across / self._distance[:, None, None]
        by_turn = gain * np.cross(np.eye(3), self._ray[:, None, :])
        by_pose = np.concatenate([-by_point, by_turn], axis=2)
        by_pose_t, residual = by_pose.swapaxes(1, 2), root_weight[:, None] * self._residual
        starts = np.searchsorted(bundle.view, np.arange(views + 1))
        return _NormalEquations(
            u=_sums(bundle.view, views, by_pose_t @ by_pose) + np.diag(self._prior.weights),
            v=_sums(bundle.point, points, by_point @ by_point),
            w=sparse.bsr_matrix(
                (by_pose_t @ by_point, bundle.point, starts), (6 * views, 3 * points)
            ),
            g=_sums(bundle.view, views, np.einsum("mij,mi->mj", by_pose, residual))
            + self._prior.weights * self._offsets,
            h=_sums(bundle.point, points, np.einsum("mij,mi->mj", by_point, residual)),
        )

    def stepped(self, pose_steps: Float2, point_steps: Float2) -> "_State":
        poses = self.poses.copy()
        poses[:, :3, 3] += pose_steps[:, :3]
        poses[:, :3, :3] = Rotation.from_rotvec(pose_steps[:, 3:]).as_matrix() @ poses[:, :3, :3]
        positions = self.positions + point_steps
        return _State(self._bundle, self._prior, self._scale_px, poses, positions)


def _sums(group: Index1, groups: int, values: Array) -> Array:
    rows = np.arange(len(group))
    membership = sparse.csr_matrix((np.ones(len(group)), (group, rows)), (groups, len(group)))
    sums: Array = membership @ values.reshape(len(group), -1)
    return sums.reshape(groups, *values.shape[1:])


def _block_diagonal(blocks: Float3) -> sparse.bsr_matrix:
    count, size, _ = blocks.shape
    return sparse.bsr_matrix((blocks, np.arange(count), np.arange(count + 1)), (count * size,) * 2)
