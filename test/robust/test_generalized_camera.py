"""Rays in every direction, from several cameras, each with a reference view of its own."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.bearings import pose_jacobian, tangent_frames
from p1ac_ros.geometry.poses import invert, offset_by, pose_error, rigid
from p1ac_ros.robust.generalized import Rays, generalized_problem
from p1ac_ros.robust.ransac import find_consensus
from p1ac_ros.robust.refinement.covariance import pose_in_map
from p1ac_ros.robust.refinement.gauss_newton import descend
from p1ac_ros.robust.sampling.hypotheses import Gravity, hypothesize
from p1ac_ros.robust.settings import EstimationSettings
from p1ac_ros.solvers.table import solver_named
from p1ac_ros.support.arrays import unit_rows

THRESHOLD = 0.005
FAR_FROM_ZERO = rigid(Rotation.from_rotvec([1, 2, 0.5]).as_matrix(), [4e5, 5e6, 100])


def random_poses(rng, count, turn, shift):
    turns = Rotation.from_rotvec(rng.normal(0, turn, (count, 3))).as_matrix()
    return np.array([rigid(each, rng.normal(0, shift, 3)) for each in turns])


def seen_from(poses, points):
    return np.einsum("nji,nj->ni", poses[:, :3, :3], points - poses[:, :3, 3])


def on_tangent_plane(bearing, ray):
    x, y, z = np.einsum("nij,nj->in", tangent_frames(bearing), ray)
    return np.column_stack([x / z, y / z])


def scene(rng, count=120, cameras=3, turn=1.5, map_from_rig=FAR_FROM_ZERO):
    """Exact rays, and the mountings. The affines are finite differences."""
    mountings, camera = random_poses(rng, cameras, 1.5, 0.3), rng.integers(cameras, size=count)
    query = mountings[camera]
    reference = query @ random_poses(rng, count, turn, turn / 5)
    points = unit_rows(rng.normal(size=(count, 3))) * rng.uniform(3, 7, (count, 1))
    normal = unit_rows(unit_rows(points) + rng.normal(0, 0.2, (count, 3)))
    bearing, own = (unit_rows(seen_from(each, points)) for each in (query, reference))

    def followed(nudge):
        ray = np.einsum("nij,nj->ni", reference[:, :3, :3], own + nudge)
        reach = ((points - reference[:, :3, 3]) * normal).sum(1) / (ray * normal).sum(1)
        hit = reference[:, :3, 3] + reach[:, None] * ray
        return on_tangent_plane(bearing, seen_from(query, hit))

    axes = 1e-5 * tangent_frames(own).swapaxes(0, 1)[:2]
    affine = np.dstack([(followed(axis) - followed(-axis)) / 2e-5 for axis in axes])
    rotation, jacobian = map_from_rig[:3, :3], np.eye(2) + rng.normal(0, 0.2, (count, 2, 2))
    position, places = points @ rotation.T + map_from_rig[:3, 3], rng.uniform(0, 2, (count, 2))
    references = map_from_rig @ reference
    rays = position, normal @ rotation.T, references, camera, bearing, affine, places, jacobian
    return Rays(*rays, np.ones(count)), mountings


def with_outliers(rays, rng):
    is_wrong = np.arange(len(rays.camera)) % 3 == 0
    wrong = unit_rows(rng.normal(size=rays.bearing.shape))
    return rays._replace(bearing=np.where(is_wrong[:, None], wrong, rays.bearing)), is_wrong


@pytest.mark.parametrize("solver", ["p1ac", "closed_form"])
def test_one_correspondence_in_any_direction_gives_the_rigs_pose(rng, solver):
    rays, mountings = scene(rng)
    assert rays.bearing[:, 2].min() < -0.9
    problem = generalized_problem(rays, mountings)
    found = hypothesize(problem, solver_named(solver), np.arange(120)[:, None], 0.0)
    errors = [
        max(pose_error(pose_in_map(problem.map_from_anchor, p), FAR_FROM_ZERO)) for p in found.poses
    ]
    assert len(set(found.sample[np.array(errors) < 1e-4])) >= 118


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": "gc"},
        {"method": "voting"},
        {"refinement": "epnp"},
        {"affine_threshold": 0.1},
        {"solver": "p3p"},
    ],
    ids=str,
)
def test_all_cameras_vote_in_a_map_far_from_zero(rng, settings):
    rays, mountings = scene(rng)
    rays, is_wrong = with_outliers(rays, rng)
    problem = generalized_problem(rays, mountings)
    consensus = find_consensus(problem, THRESHOLD, EstimationSettings(**settings))
    assert np.array_equal(consensus.inliers, ~is_wrong)
    assert max(pose_error(consensus.map_from_camera, FAR_FROM_ZERO)) < 1e-6


def test_the_fallback_serves_small_turns_behind_the_camera_too(rng):
    rays, mountings = scene(rng, turn=0.002)
    behind = Rays(*(column[rays.bearing[:, 2] < 0] for column in rays))
    problem = generalized_problem(behind, mountings, FAR_FROM_ZERO)
    assert find_consensus(problem, THRESHOLD, EstimationSettings()).solver == "linearized"


def test_gravity_rejects_hypotheses_before_they_are_scored(rng):
    rays, mountings = scene(rng)
    problem = generalized_problem(with_outliers(rays, rng)[0], mountings)
    up, samples = unit_rows(np.array([1.0, 2, 3])), np.arange(120)[:, None]
    gravity = Gravity(up, up @ FAR_FROM_ZERO[:3, :3], 0.3)
    every, upright = (
        hypothesize(problem, solver_named("p1ac"), samples, 0.0, g) for g in (None, gravity)
    )
    assert set(upright.sample) >= {k for k in range(120) if k % 3}
    assert len(upright.poses) < 0.6 * len(every.poses)
    upside_down = gravity._replace(in_map=-up)
    assert find_consensus(problem, THRESHOLD, EstimationSettings(), upside_down) is None


def test_descent_and_jacobian_are_those_of_the_errors_in_the_images(rng):
    truth = random_poses(rng, 1, 1, 1)[0]
    rays, mountings = scene(rng, map_from_rig=truth)

    def residuals(offset):
        seen = seen_from((offset_by(truth, offset) @ mountings)[rays.camera], rays.position)
        return np.einsum("nij,nj->ni", rays.jacobian, on_tangent_plane(rays.bearing, seen))

    differences = np.dstack([(residuals(d) - residuals(-d)) / 2e-6 for d in 1e-6 * np.eye(6)])
    given = rays.position, rays.camera, rays.bearing, rays.jacobian, truth @ mountings, truth
    np.testing.assert_allclose(pose_jacobian(*given), differences, atol=1e-6)

    rays = rays._replace(bearing=unit_rows(rays.bearing + rng.normal(0, 0.002, (120, 3))))
    best = least_squares(lambda offset: residuals(offset).ravel(), np.zeros(6), gtol=1e-14).x
    problem = generalized_problem(rays, mountings)
    start = (invert(offset_by(truth, np.full(6, 0.01))) @ problem.map_from_anchor)[:3].copy()
    found = descend(problem.columns, start, np.full(10, 1e3), 1.0, 0.0, 1000)
    assert (
        max(pose_error(pose_in_map(problem.map_from_anchor, found), offset_by(truth, best))) < 1e-7
    )
