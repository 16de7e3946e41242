import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from p1ac_ros import AffineCorrespondences, InputError, solve
from p1ac_ros.geometry.correspondences import homogeneous
from p1ac_ros.simulation.problems import PAPER_NOISE, random_problems, with_noise
from p1ac_ros.solvers.table import SOLVERS


def best_errors(poses, truths):
    errors = np.abs(poses - truths[:, None, :3]).max(axis=(2, 3))
    return np.nan_to_num(errors, nan=np.inf).min(axis=1)


def six_constraints(acs, i, rotation, t):
    """The paper's equations for the point and for m A = m J, as it writes them."""
    x, y, d, n = homogeneous(acs.x)[i], acs.y[i], acs.depth[i], acs.normal[i]
    q = rotation @ (d * x) + t
    m = (n @ x) * q[2]
    inner = rotation[:, :2] * (n @ x) - np.outer(rotation @ x, n[:2])
    m_j = d * (inner[:2] - np.outer(y, inner[2]))
    return np.concatenate([y * q[2] - q[:2], (m * acs.affine[i] - m_j).ravel()])


@pytest.mark.parametrize("solver", ["p1ac", "3q3"])
def test_general_problems_are_solved_exactly(rng, solver):
    acs, truths = random_problems(rng, 5000)
    assert np.mean(best_errors(solve(acs, solver), truths) < 1e-5) >= 0.999


@pytest.mark.parametrize(
    ("angle_deg", "moved"),
    [(0, False), (0, True), (0.001, True), (0.01, True), (0.05, True), (0.5, True)],
)
def test_p1ac_is_exact_near_the_identity_through_its_fallback(rng, angle_deg, moved):
    acs, truths = random_problems(rng, 2000, angle_deg, moved)
    poses = solve(acs, "p1ac")
    fallback = np.array(SOLVERS["p1ac"].slot_names) == "linearized"
    assert np.mean(best_errors(poses[:, fallback], truths) < 1e-5) >= 0.995


def test_3q3_alone_misses_poses_at_the_identity(rng):
    acs, truths = random_problems(rng, 2000, 0)
    assert np.mean(best_errors(solve(acs, "3q3"), truths) < 1e-5) < 0.99


def test_the_expected_rotation_chooses_the_solver(rng):
    acs, _ = random_problems(rng, 3, 10)
    p1ac = SOLVERS["p1ac"]
    poses = p1ac(acs, np.radians([0.5, 1.5, np.nan]), np.radians(1))
    used = [set(np.array(p1ac.slot_names)[np.isfinite(slots[:, 0, 0])]) for slots in poses]
    assert used == [{"linearized"}, {"3q3"}, {"3q3", "linearized"}]


def test_linearized_solves_the_six_linear_equations(rng):
    acs, _ = random_problems(rng, 20, 2)
    poses = solve(acs, "linearized")[:, 0]
    for i, pose in enumerate(poses):

        def residual(v, i=i):
            return six_constraints(acs, i, np.eye(3) + np.cross(np.eye(3), v[:3]), v[3:])

        at_zero = residual(np.zeros(6))
        matrix = np.column_stack([residual(unit) - at_zero for unit in np.eye(6)])
        r = np.linalg.solve(matrix, -at_zero)[:3]
        u, _, vt = np.linalg.svd(np.eye(3) + np.cross(np.eye(3), r))
        np.testing.assert_allclose(pose[:, :3], u @ vt, atol=1e-9)


@pytest.mark.parametrize("solver", ["3q3"])
def test_every_solution_satisfies_the_six_constraints(rng, solver):
    acs = with_noise(rng, random_problems(rng, 300)[0], PAPER_NOISE)
    poses = solve(acs, solver)
    found = np.argwhere(np.isfinite(poses[:, :, 0, 0]))
    assert len(found) >= 2 * 299
    for i, slot in found:
        residuals = six_constraints(acs, i, poses[i, slot, :, :3], poses[i, slot, :, 3])
        assert np.abs(residuals).max() < 1e-7 * (1 + np.abs(acs.affine[i]).max())


@pytest.mark.parametrize("solver", SOLVERS)
def test_rotations_are_proper_and_points_in_front(rng, solver):
    acs = with_noise(rng, random_problems(rng, 500)[0], PAPER_NOISE)
    poses = solve(acs, solver)
    rows, slots = np.nonzero(np.isfinite(poses[:, :, 0, 0]))
    rotations, translations = poses[rows, slots, :, :3], poses[rows, slots, :, 3]
    np.testing.assert_allclose(Rotation.from_matrix(rotations).as_matrix(), rotations, atol=1e-9)
    points = homogeneous(acs.x)[rows] * acs.depth[rows, None]
    assert len(rows) > 100
    assert (np.einsum("ni,ni->n", rotations[:, 2], points) + translations[:, 2] > 0).all()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("length", "normal"), [(1e-3, 1), (1e4, 1), (1, -1), (1, 7)])
def test_units_and_the_normals_sign_do_not_matter(rng, solver, length, normal):
    acs = with_noise(rng, random_problems(rng, 200, 20)[0], PAPER_NOISE)
    changed = dataclasses.replace(acs, depth=length * acs.depth, normal=normal * acs.normal)
    expected, poses = solve(acs, solver), solve(changed, solver) / [1, 1, 1, length]
    for slot in range(expected.shape[1]):
        solved = np.isfinite(expected[:, slot, 0, 0])
        assert (best_errors(poses[solved], expected[solved, slot]) < 1e-6).all()
    assert np.isnan(poses).sum() == np.isnan(expected).sum()


GOOD = {
    "x": [[0.1, 0.2]],
    "y": [[0.15, 0.1]],
    "affine": [[[1.0, 0.1], [0.0, 0.9]]],
    "depth": [2.0],
    "normal": [[0.3, 0.1, -1.0]],
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "change",
    [
        {"affine": [[[1.0, 2.0], [0.5, 1.0]]]},
        {"affine": np.zeros((1, 2, 2))},
        {"normal": [[1.0, 0.0, -0.1]]},
        {"normal": np.zeros((1, 3))},
        {"depth": [0.0]},
        {"depth": [-1.0]},
        *({name: np.full(np.shape(GOOD[name]), bad)} for name in GOOD for bad in (np.nan, np.inf)),
    ],
)
def test_degenerate_input_has_no_solution(solver, change):
    assert np.isfinite(solve(AffineCorrespondences(**GOOD), solver)).any()
    assert np.isnan(solve(AffineCorrespondences(**GOOD | change), solver)).all()


def test_errors_say_what_was_expected():
    with pytest.raises(InputError, match=r"affine must have shape \(1, 2, 2\), not \(1, 4\)"):
        AffineCorrespondences(**GOOD | {"affine": np.ones((1, 4))})
    with pytest.raises(InputError, match="one of p1ac, 3q3"):
        solve(AffineCorrespondences(**GOOD), "p2ac")
