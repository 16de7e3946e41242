import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from p1ac_ros import AffineCorrespondences, InputError, solve
from p1ac_ros.geometry.correspondences import homogeneous, points_of
from p1ac_ros.geometry.poses import rigid
from p1ac_ros.simulation.problems import (
    PAPER_NOISE,
    exact_correspondences,
    random_problems,
    with_noise,
)
from p1ac_ros.solvers.table import SOLVERS, solver_named

AFFINE_SOLVERS = [name for name in SOLVERS if solver_named(name).sample_size == 1]
EXACT_SOLVERS = ["3q3", "nullspace", "closed_form", "dpr"]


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


@pytest.mark.parametrize("solver", ["p1ac", *EXACT_SOLVERS])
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
    fallback = np.array(solver_named("p1ac").slot_names) == "linearized"
    assert np.mean(best_errors(poses[:, fallback], truths) < 1e-5) >= 0.995


@pytest.mark.parametrize("solver", ["closed_form", "nullspace"])
@pytest.mark.parametrize("angle_deg", ["still", 0, 0.001, 0.01, 0.05, 0.5, 180])
def test_no_rotation_is_special(rng, solver, angle_deg):
    still = angle_deg == "still"
    acs, truths = random_problems(rng, 1000, 0 if still else angle_deg, moved=not still)
    assert np.mean(best_errors(solve(acs, solver), truths) < 1e-5) >= 0.995


@pytest.mark.parametrize("solver", ["closed_form", "nullspace", "dpr"])
def test_the_double_root_where_the_ray_meets_the_plane_squarely(rng, solver):
    acs, truths = random_problems(rng, 300)
    rays = np.einsum("nji,nj->ni", truths[:, :3, :3], homogeneous(acs.y))
    poses = solve(exact_correspondences(truths, points_of(acs), rays), solver)
    assert np.mean(best_errors(poses, truths) < 1e-4) > 0.95


def test_ippe_is_near_the_pose_but_not_exact(rng):
    acs, truths = random_problems(rng, 300)
    assert 1e-5 < np.median(best_errors(solve(acs, "ippe"), truths)) < 0.02


def test_p3p_finds_the_pose_and_only_poses_that_fit(rng):
    acs, truths = random_problems(rng, 3000, each=3)
    points, y = points_of(acs).reshape(-1, 3, 3), acs.y.reshape(-1, 3, 2)
    poses = solver_named("p3p").solve_all(points, y)
    assert np.mean(best_errors(poses, truths) < 1e-5) >= 0.999
    seen = np.einsum("nkij,npj->nkpi", poses[..., :3], points) + poses[:, :, None, :, 3]
    assert np.nanmin(seen[..., 2]) > 0
    assert np.nanmax(np.abs(seen[..., :2] / seen[..., 2:] - y[:, None])) < 1e-5


def test_ippe4_is_exact_on_a_plane(rng):
    truth = rigid(Rotation.from_rotvec([0.2, -0.3, 0.1]).as_matrix(), [0.3, -0.2, 0.5])
    points = rng.uniform(-1, 1, (200, 2)) @ [[1, 0, 0.4], [0, 1, -0.2]] + [0, 0, 4]
    y = exact_correspondences(truth, points, points).y
    poses = solver_named("ippe4").solve_all(points.reshape(-1, 4, 3), y.reshape(-1, 4, 2))
    assert np.median(best_errors(poses, truth[None])) < 1e-8


@pytest.mark.parametrize("solver", ["p3p", "ippe4"])
@pytest.mark.parametrize("spacing", [0.0, 1.0, np.nan])
def test_points_on_a_line_have_no_solution(solver, spacing):
    size = solver_named(solver).sample_size
    points = spacing * np.outer(np.arange(size), [0.2, 0.1, 0.3])[None] + [0, 0, 3]
    assert np.isnan(solver_named(solver).solve_all(points, points[..., :2] / points[..., 2:])).all()


@pytest.mark.parametrize("solver", AFFINE_SOLVERS)
def test_no_correspondences_have_no_solutions(rng, solver):
    poses = solve(random_problems(rng, 0)[0], solver)
    assert (len(poses), poses.shape[2:]) == (0, (3, 4))


def test_3q3_alone_misses_poses_at_the_identity(rng):
    acs, truths = random_problems(rng, 2000, 0)
    assert np.mean(best_errors(solve(acs, "3q3"), truths) < 1e-5) < 0.99


def test_the_expected_rotation_chooses_the_solver(rng):
    acs, _ = random_problems(rng, 3, 10)
    p1ac = solver_named("p1ac")
    poses = p1ac.solve_all(*dataclasses.astuple(acs), np.radians([0.5, 1.5, np.nan]), np.radians(1))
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


@pytest.mark.parametrize("solver", EXACT_SOLVERS)
def test_every_solution_satisfies_the_six_constraints(rng, solver):
    acs = with_noise(rng, random_problems(rng, 300)[0], PAPER_NOISE)
    poses = solve(acs, solver)
    found = np.argwhere(np.isfinite(poses[:, :, 0, 0]))
    assert len(found) >= 2 * 299
    for i, slot in found:
        residuals = six_constraints(acs, i, poses[i, slot, :, :3], poses[i, slot, :, 3])
        assert np.abs(residuals).max() < 1e-7 * (1 + np.abs(acs.affine[i]).max())


@pytest.mark.parametrize("solver", AFFINE_SOLVERS)
def test_rotations_are_proper_and_points_in_front(rng, solver):
    acs = with_noise(rng, random_problems(rng, 500)[0], PAPER_NOISE)
    poses = solve(acs, solver)
    rows, slots = np.nonzero(np.isfinite(poses[:, :, 0, 0]))
    rotations, translations = poses[rows, slots, :, :3], poses[rows, slots, :, 3]
    np.testing.assert_allclose(Rotation.from_matrix(rotations).as_matrix(), rotations, atol=1e-9)
    points = homogeneous(acs.x)[rows] * acs.depth[rows, None]
    assert len(rows) > 100
    assert (np.einsum("ni,ni->n", rotations[:, 2], points) + translations[:, 2] > 0).all()


@pytest.mark.parametrize("solver", AFFINE_SOLVERS)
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


@pytest.mark.parametrize("solver", AFFINE_SOLVERS)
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
    with pytest.raises(InputError, match="p3p takes 3 points"):
        solve(AffineCorrespondences(**GOOD), "p3p")
