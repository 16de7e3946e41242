import dataclasses
import itertools

import numpy as np
import pytest

from p1ac_ros import AffineCorrespondences, Localizer, estimate_pose
from p1ac_ros.benchmarks.synthetic.measures import THRESHOLD, estimate_errors
from p1ac_ros.io.recording import open_recording
from p1ac_ros.reports.runs import localize_recording
from p1ac_ros.reports.scoring import Score, Tolerance, true_poses
from p1ac_ros.robust import ransac
from p1ac_ros.robust.methods import METHODS
from p1ac_ros.robust.problem import Problem
from p1ac_ros.robust.refinement.graph_cut import label_inliers
from p1ac_ros.robust.sampling.samplers import SAMPLERS
from p1ac_ros.simulation.problems import (
    PAPER_NOISE,
    exact_correspondences,
    noisy_scene,
    random_scene,
    with_noise,
    with_outliers,
)
from p1ac_ros.solvers.table import SOLVERS

CHOICES = [
    *({"solver": s, "method": m} for s, m in itertools.product(SOLVERS, METHODS)),
    *({"solver": s, "sampler": name} for s in ("p1ac", "p3p") for name in ("prosac", "napsac")),
    {"sampler": "exhaustive"},
    *({"method": method, "refinement": "epnp"} for method in METHODS),
    {"affine_threshold": 0.4},
]
every_choice = pytest.mark.parametrize(
    "choice", CHOICES, ids=lambda c: "-".join(map(str, c.values()))
)


def rows_of(acs, rows):
    return AffineCorrespondences(*(values[rows] for values in dataclasses.astuple(acs)))


def wall_scene(rng, count=300):
    """A slanted wall and a small rotation, which suit every solver."""
    truth = random_scene(rng, 1, angle_deg=3)[1]
    truth[:3, 3] = [0.3, -0.1, 0.2]
    points = rng.uniform(-1, 1, (count, 2)) @ [[2, 0, 1.2], [0, 1.5, 0.3]] + [0, 0, 3.5]
    normals = np.tile(np.cross([2, 0, 1.2], [0, 1.5, 0.3]), (count, 1))
    acs = with_noise(rng, exact_correspondences(truth, points, normals), PAPER_NOISE)
    return with_outliers(rng, acs, 0.4)[0], truth


@every_choice
def test_finds_the_pose_in_any_unit_and_the_same_for_the_same_seed(rng, choice):
    acs, truth = wall_scene(rng)
    first, again = (estimate_pose(acs, THRESHOLD, seed=5, **choice) for _ in range(2))
    assert max(estimate_errors(first, truth)) < 0.03
    np.testing.assert_array_equal(first.query_from_reference, again.query_from_reference)
    in_millimetres = dataclasses.replace(acs, depth=1000 * acs.depth, normal=-acs.normal)
    scaled = estimate_pose(in_millimetres, THRESHOLD, seed=5, **choice).query_from_reference
    np.testing.assert_allclose(
        scaled[:3] / [1, 1, 1, 1000], first.query_from_reference[:3], atol=2e-3
    )


@every_choice
def test_degenerate_input_gives_no_pose(rng, choice):
    acs, _, _ = noisy_scene(rng, 60, 1.0)
    for degenerate in (
        acs,
        rows_of(acs, slice(0)),
        rows_of(acs, np.zeros(12, int)),
        dataclasses.replace(acs, depth=np.zeros(60)),
        dataclasses.replace(acs, y=np.zeros((60, 2))),
        dataclasses.replace(acs, y=np.full((60, 2), np.nan)),
    ):
        assert estimate_pose(degenerate, THRESHOLD, **choice) is None


@every_choice
def test_works_in_the_localizer(room, choice):
    query = open_recording(room.query_folder)
    query = dataclasses.replace(query, frames=query.frames[30:33])
    settings = {f"estimation.{name}": value for name, value in choice.items()}
    outcomes = list(localize_recording(Localizer(room.map, query.camera, settings), query))
    poses = [outcome.result.map_from_camera for outcome in outcomes]
    assert Score.of(poses, true_poses(query), Tolerance(0.01, 0.2)).recall == 1
    assert outcomes[-1].result.state == "tracking"
    solver = choice.get("solver", "p1ac")
    assert outcomes[-1].result.solver in (("3q3", "linearized") if solver == "p1ac" else (solver,))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_copes_with_90_percent_outliers(rng, method):
    acs, truth, _ = noisy_scene(rng, 1000, 0.9)
    assert max(estimate_errors(estimate_pose(acs, THRESHOLD, method=method), truth)) < 0.01


def test_without_refinement_the_pose_is_one_rough_hypothesis(rng):
    acs, truth, _ = noisy_scene(rng, 1000, 0.3)
    raw = estimate_pose(acs, THRESHOLD, method="ransac", refinement="none")
    refined = estimate_pose(acs, THRESHOLD, method="ransac")
    assert 3 * estimate_errors(refined, truth)[1] < estimate_errors(raw, truth)[1] < 0.05


def test_the_affine_test_rejects_points_that_fit_by_position_alone(rng):
    acs, _, _ = noisy_scene(rng, 300, 0.0)
    affine = acs.affine.copy()
    affine[:100] = affine[:100] @ [[0, -1], [1, 0]]
    twisted = dataclasses.replace(acs, affine=affine)
    assert estimate_pose(twisted, THRESHOLD).inliers[:100].mean() > 0.95
    inliers = estimate_pose(twisted, THRESHOLD, affine_threshold=0.3).inliers
    assert not inliers[:100].any()
    assert inliers[100:].mean() > 0.9


@pytest.fixture
def drawn(monkeypatch):
    """The rows of every sample that RANSAC solves."""
    rows, hypothesize = [], ransac.hypothesize

    def recording(problem, solver, samples, *rest):
        rows.extend(samples.ravel())
        return hypothesize(problem, solver, samples, *rest)

    monkeypatch.setattr(ransac, "hypothesize", recording)
    return rows


def test_exhaustive_tries_each_correspondence_once_whatever_the_seed(rng, drawn):
    estimate_pose(noisy_scene(rng, 300, 0.0)[0], THRESHOLD, sampler="exhaustive", seed=9)
    assert drawn == list(range(300))


def test_the_number_of_samples_does_not_grow_with_the_problem(rng, drawn):
    assert estimate_pose(noisy_scene(rng, 50_000, 0.8)[0], THRESHOLD)
    assert len(drawn) < 300


def test_prosac_finds_a_few_inliers_at_the_top(rng):
    acs, truth, wrong = noisy_scene(rng, 3000, 0.99)
    estimate = estimate_pose(rows_of(acs, np.argsort(wrong)), THRESHOLD, "p3p", sampler="prosac")
    assert max(estimate_errors(estimate, truth)) < 0.01


@pytest.mark.parametrize("name", ["uniform", "prosac", "napsac"])
@pytest.mark.parametrize("count", [4, 50])
def test_samples_have_distinct_rows_and_reach_them_all(rng, name, count):
    samples = SAMPLERS[name](Problem.of_one_view(random_scene(rng, count)[0]), 4, 2000, 0)(0, 2100)
    assert (np.diff(np.sort(samples), axis=1) > 0).all()
    assert set(samples.ravel()) == set(range(count))


def test_napsac_samples_are_neighbours(rng):
    problem = Problem.of_one_view(random_scene(rng, 2000)[0])
    near, anywhere = (
        np.median(np.ptp(problem.acs.y[SAMPLERS[name](problem, 3, 200, 0)(0, 200)], axis=1))
        for name in ("napsac", "uniform")
    )
    assert near < anywhere / 5


def test_the_graph_cut_has_the_least_energy(rng):
    pairs = np.array([p for p in itertools.combinations(range(9), 2) if rng.random() < 0.7])
    every_labelling = np.array(list(itertools.product([False, True], repeat=9)))
    overruled = 0
    for _ in range(20):
        errors = rng.uniform(0, 1.6, 9)
        k = 2 ** -(errors**2)

        def energy(labels, k=k):
            first, second, mean = (
                labels[..., pairs[:, 0]],
                labels[..., pairs[:, 1]],
                k[pairs].mean(1),
            )
            pairwise = np.where(first != second, 1, np.where(first, 1 - mean, mean))
            return np.where(labels, 1 - k, k).sum(-1) + 0.14 * pairwise.sum(-1)

        labels = label_inliers(errors, pairs)
        assert energy(labels) < energy(every_labelling).min() + 0.005
        overruled += np.sum(labels != (errors < 1))
    assert overruled
