"""`nullspace`: the supplement's solver on the nine entries of R, with no special rotation.

The linear constraints leave a space of six dimensions, R = B b. Ten quadrics in b make R
orthogonal up to scale. Times each b_i they give 60 cubics in 56 monomials, whose null space holds
the monomials of the 8 solutions, and an 8x8 action matrix on that space has them as eigenvectors.
"""

import itertools
import math

import numpy as np

from p1ac_ros.geometry.linalg import (
    Mat3,
    apply,
    cayley,
    compose,
    cross,
    determinant,
    dot,
    inverse,
    load,
    scaled,
    transposed,
    unit,
)
from p1ac_ros.solvers.algebra.constraints import (
    Correspondence,
    back_substitute,
    correspondence_at,
    depth_form,
    in_cayley_monomials,
    is_solvable,
    relative_query_depth,
    rotation_constraints,
)
from p1ac_ros.solvers.solver import AffineSolver
from p1ac_ros.support.arrays import Float1, Float2, Float3, Float4, Index1, Mask2
from p1ac_ros.support.jit import kernel, subroutine

_SLOTS = 4
_SOLUTIONS = 8
_CHUNK = 4096  # problems; bounds the memory of the batched steps
_NEARLY_REAL = 1e-3  # a double root may come out as a close complex pair
_POLISH_STEPS = 6
_IS_ROOT = 1e-8

_PAIRS = np.array(list(itertools.combinations_with_replacement(range(6), 2)))
_TRIPLES: list[tuple[int, ...]] = list(itertools.combinations_with_replacement(range(6), 3))
#: The cubic monomial that b_k makes of each quadratic one.
_TIMES = np.array([[_TRIPLES.index(tuple(sorted((k, *p)))) for p in _PAIRS] for k in range(6)])
#: The monomials b_k b_6^2, which are b itself once b_6 = 1.
_LINEAR = _TIMES[:, -1].copy()
#: Any combination of b will do that tells the solutions apart.
_ACTION = np.array([0.537, -0.281, 0.419, 0.613, -0.263])


def _orthogonality() -> Float3:
    """(10, 9, 9): equal lengths and right angles, among the rows of R and among its columns."""
    forms = []
    for vectors in (np.eye(9).reshape(3, 3, 9), np.eye(9).reshape(3, 3, 9).swapaxes(0, 1)):
        gram = np.einsum("iak,jal->ijkl", vectors, vectors)
        forms += [gram[0, 0] - gram[1, 1], gram[0, 0] - gram[2, 2]]
        forms += [(gram[i, j] + gram[j, i]) / 2 for i, j in ((0, 1), (0, 2), (1, 2))]
    return np.array(forms)


_ORTHOGONALITY = _orthogonality()


def solve_all(x: Float2, y: Float2, affine: Float3, depth: Float1, normal: Float2) -> Float4:
    poses = np.empty((len(x), _SLOTS, 3, 4))
    for start in range(0, len(x), _CHUNK):
        rows = slice(start, start + _CHUNK)
        acs = (x[rows], y[rows], affine[rows], depth[rows], normal[rows])
        poses[rows] = _polished_poses(*acs, *_rough_rotations(_linear_forms(*acs)))
    return poses


def _rough_rotations(forms: Float3) -> tuple[Float4, Mask2]:
    """Each problem's 8 solutions (N, 8, 3, 3), up to scale, and which are real."""
    # The last column of B is the only one along the depth form. No solution has depth zero, so
    # none is lost by fixing b_6 = 1.
    basis = np.linalg.qr(forms, mode="complete")[0][:, :, [4, 5, 6, 7, 8, 3]]
    quadrics = basis.swapaxes(1, 2)[:, None] @ _ORTHOGONALITY @ basis[:, None]
    shifted, unshifted, linear = _monomial_spaces(np.ascontiguousarray(quadrics))
    values, vectors = np.linalg.eig(np.linalg.solve(unshifted, shifted))
    b = linear @ vectors
    with np.errstate(all="ignore"):
        b = np.real(b / b[:, 5:])
    rotations = np.ascontiguousarray((basis @ b).swapaxes(1, 2)).reshape(-1, _SOLUTIONS, 3, 3)
    return rotations, (values.imag >= 0) & (values.imag < _NEARLY_REAL * (1 + np.abs(values)))


@kernel
def _linear_forms(x: Float2, y: Float2, affine: Float3, depth: Float1, normal: Float2) -> Float3:
    """(N, 9, 4): the three constraints on R that remain without t, and the query depth."""
    forms = np.zeros((len(x), 9, 4))
    for i in range(len(x)):
        ac = correspondence_at(x, y, affine, depth, normal, i)
        if is_solvable(ac):
            for k, g in enumerate((*rotation_constraints(ac), depth_form(ac))):
                for entry in range(9):
                    forms[i, entry, k] = g[entry // 3][entry % 3]
    return forms


@kernel
def _monomial_spaces(quadrics: Float4) -> tuple[Float3, Float3, Float3]:
    """For a basis of each null space: the action's two sides (N, 8, 8), and b (N, 6, 8)."""
    count, size = len(quadrics), _SOLUTIONS
    shifted, unshifted = np.zeros((count, size, size)), np.zeros((count, size, size))
    linear = np.zeros((count, 6, size))
    for i in range(count):
        cubics = np.zeros((60, 56))
        for equation in range(10):
            for m in range(len(_PAIRS)):
                a, b = _PAIRS[m, 0], _PAIRS[m, 1]
                for k in range(6):
                    cubics[6 * equation + k, _TIMES[k, m]] = quadrics[i, equation, a, b] * (
                        1 + (a != b)
                    )
        null = _null_space(cubics)
        # Eight independent quadratic monomials carry the action.
        by_last = np.empty((size, len(_PAIRS)))
        for m in range(len(_PAIRS)):
            for s in range(size):
                by_last[s, m] = null[_TIMES[5, m], s]
        chosen = _eliminate(by_last, size)
        for s in range(size):
            unshifted[i, s, s] = 1.0  # what a degenerate problem keeps
            for row in range(size if chosen[-1] >= 0 else 0):
                unshifted[i, row, s] = null[_TIMES[5, chosen[row]], s]
                for k in range(5):
                    shifted[i, row, s] += _ACTION[k] * null[_TIMES[k, chosen[row]], s]
            for k in range(6):
                linear[i, k, s] = null[_LINEAR[k], s]
    return shifted, unshifted, linear


@subroutine
def _null_space(cubics: Float2) -> Float2:
    """(56, 8), or zeros if the rank is too low."""
    monomials = cubics.shape[1]
    pivots = _eliminate(cubics, monomials - _SOLUTIONS)
    null = np.zeros((monomials, _SOLUTIONS))
    if pivots[-1] < 0:
        return null
    is_free = np.ones(monomials, np.bool_)
    for pivot in pivots:
        is_free[pivot] = False
    for s, free in enumerate(np.flatnonzero(is_free)):
        null[free, s] = 1.0
        for row, pivot in enumerate(pivots):
            null[pivot, s] = -cubics[row, free]
    return null


@subroutine
def _eliminate(matrix: Float2, rank: int) -> Index1:
    """Gauss-Jordan in place, with the longest row's largest entry as each pivot.

    Returns each row's pivot column; -1 from where the rank ran out.
    """
    rows, columns = matrix.shape
    pivots, lengths, pivot_row = np.full(rank, -1), np.zeros(rows), np.empty(columns)
    for row in range(rows):
        for column in range(columns):
            lengths[row] += matrix[row, column] ** 2
    for step in range(rank):
        best, pivot = step, 0
        for row in range(step, rows):
            best = row if lengths[row] > lengths[best] else best
        if not lengths[best] > 1e-26:
            break
        for column in range(columns):
            pivot = column if abs(matrix[best, column]) > abs(matrix[best, pivot]) else pivot
        pivots[step], scale = pivot, 1 / matrix[best, pivot]
        for column in range(columns):
            pivot_row[column] = scale * matrix[best, column]
            matrix[best, column] = matrix[step, column]
        for row in range(rows):
            factor, length = matrix[row, pivot], 0.0
            for column in range(columns):
                matrix[row, column] -= factor * pivot_row[column]
                length += matrix[row, column] ** 2
            lengths[row] = length
        for column in range(columns):
            matrix[step, column] = pivot_row[column]
    return pivots


@kernel
def _polished_poses(
    x: Float2,
    y: Float2,
    affine: Float3,
    depth: Float1,
    normal: Float2,
    rotations: Float4,
    is_real: Mask2,
) -> Float4:
    poses = np.full((len(x), _SLOTS, 3, 4), np.nan)
    for i in range(len(x)):
        ac, count = correspondence_at(x, y, affine, depth, normal, i), 0
        for s in range(_SOLUTIONS * is_solvable(ac)):
            rough = (load(rotations[i, s], 0), load(rotations[i, s], 1), load(rotations[i, s], 2))
            first = scaled(math.copysign(1.0, determinant(rough)), unit(rough[0]))
            third = unit(cross(rough[0], rough[1]))
            rotation = (first, cross(third, first), third)
            if is_real[i, s] and count < _SLOTS and relative_query_depth(ac, rotation) > 0:
                rotation, converged = _polish(ac, rotation)
                if converged and back_substitute(ac, rotation, poses[i, count]):
                    count += 1
    return poses


@subroutine
def _polish(ac: Correspondence, rotation: Mat3) -> tuple[Mat3, bool]:
    """Newton's method on <G_k, R> = 0, linearized about the current rotation each time."""
    constraints = rotation_constraints(ac)
    for step in range(_POLISH_STEPS + 1):
        back = transposed(rotation)
        _, _, slope0, value0 = in_cayley_monomials(compose(constraints[0], back))
        _, _, slope1, value1 = in_cayley_monomials(compose(constraints[1], back))
        _, _, slope2, value2 = in_cayley_monomials(compose(constraints[2], back))
        values = (value0, value1, value2)
        if not dot(values, values) > 1e-28 or step == _POLISH_STEPS:
            break
        turn = scaled(-1.0, apply(inverse((slope0, slope1, slope2)), values))
        rotation = compose(cayley(turn), rotation)
    return rotation, dot(values, values) < _IS_ROOT**2


SOLVER = AffineSolver(solve_all, ("nullspace",) * _SLOTS)
