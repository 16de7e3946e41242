"""Beyond the map's edge, with the camera alone."""

import math

import numpy as np
import pytest
from helpers.room_camera import CAMERA, WALK, panned
from helpers.timing import with_slow_search
from scipy.optimize import least_squares

from p1ac_ros import Localizer, Rig
from p1ac_ros.geometry.poses import invert, perturbed, pose_error, rigid, transform
from p1ac_ros.io.posed_images import posed_images
from p1ac_ros.io.recording import open_recording
from p1ac_ros.localization.localizer import fix_near, index_of
from p1ac_ros.localization.odometry import visual_odometry
from p1ac_ros.localization.odometry.local_map import LocalMap
from p1ac_ros.localization.odometry.window_adjustment import adjust
from p1ac_ros.localization.preprocessing import Preprocessor
from p1ac_ros.localization.settings import Settings
from p1ac_ros.localization.verification.covariance import radius_95
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.reports.scoring import holds_truth
from p1ac_ros.simulation import walks
from p1ac_ros.support.arrays import unit_rows
from p1ac_ros.support.timing import stage_seconds


@pytest.fixture(scope="module")
def corner(room):
    """A map of what the walk sees at its start."""
    return build_map(posed_images(open_recording(room.map_folder))[:4])


@pytest.fixture
def local_maps(monkeypatch):
    """Those that visual odometry has begun."""
    made = []
    monkeypatch.setattr(
        visual_odometry, "LocalMap", lambda *given: made.append(LocalMap(*given)) or made[-1]
    )
    return made


def continuous_poses(localizer, photo, poses):
    first = localizer.localize(photo(poses[0]), 0)
    localize = with_slow_search(localizer, math.inf)
    later = [localize(photo(p), i / 15) for i, p in enumerate(poses[1:], 1)]
    return [result.continuous for result in (first, *later)]


def test_a_walk_out_of_the_map_keeps_its_scale_and_bounded_memory(corner, photo, local_maps):
    localizer, truths = Localizer(corner, CAMERA), WALK[20::2]
    found = continuous_poses(localizer, photo, truths)
    assert {str(each.source) for each in found[-30:]} == {"visual_odometry"}
    for each, truth in zip(found, truths, strict=True):
        assert pose_error(each.map_from_camera, truth)[0] < 0.04
        assert holds_truth(each.map_from_camera, each.covariance, truth)
    assert radius_95(found[-1].covariance) > radius_95(found[-30].covariance)

    local = local_maps[-1]
    assert len(local.map_from_view) == 8
    assert len(local.observation_position) <= 450


def test_affines_give_new_points_their_normals(localizer, photo, local_maps):
    start = walks.looking((-0.5, 0.0, 1.6), 50, 0, 0)  # both walls are seen at a slant
    index, step = index_of(localizer), rigid(np.eye(3), [0.03, 0, 0])
    preprocessor = Preprocessor(Rig([CAMERA], [np.eye(4)]), [None], index.focal_px)
    odometry = visual_odometry.VisualOdometry(index, Settings())
    odometry.restart(fix_near(localizer, photo(start), start, 3.0, follows=True))
    for frame in range(1, 16):
        image = photo(start @ np.linalg.matrix_power(step, frame))
        assert odometry.step(preprocessor.frame([image], frame, None), [step])
    (local,) = local_maps
    is_new = local.is_confirmed & (local.observation_view >= 1)
    normals = local.observation_normal[is_new] @ start[:3, :3].T
    # The room's faces lie along the axes, and each normal started 40 degrees from the nearest.
    assert len(normals) > 15
    assert np.median(np.degrees(np.arccos(np.abs(normals).max(axis=1)))) < 20


def test_a_turn_on_the_spot_and_then_rest(corner, photo):
    truths = [panned(WALK[0], min(2.5 * frame, 110)) for frame in range(70)]
    found = continuous_poses(Localizer(corner, CAMERA), photo, truths)
    assert found[-1].source == "visual_odometry"
    distance, angle = pose_error(found[-1].map_from_camera, truths[-1])
    assert distance < 0.03
    assert np.degrees(angle) < 1
    assert pose_error(found[-1].map_from_camera, found[-20].map_from_camera)[0] < 0.003


def test_after_a_turn_into_the_unknown_the_covariance_covers_a_wrong_scale(corner, photo):
    start = walks.looking((1.3, -0.8, 1.3), -10, 5, 0)  # close to a cupboard
    turning = [panned(start, 4 * frame) for frame in range(40)]
    truths = [*turning, *(turning[-1] @ rigid(np.eye(3), [0, 0, 0.04 * k]) for k in range(1, 25))]
    end = continuous_poses(Localizer(corner, CAMERA), photo, truths)[-1]
    assert end.source == "visual_odometry"
    assert 0.1 < pose_error(end.map_from_camera, truths[-1])[0] < radius_95(end.covariance)


def test_a_well_mapped_frame_makes_no_points(localizer, photo):
    localizer.localize(photo(WALK[60]), 0)
    with stage_seconds() as stages:
        for frame, pose in enumerate(WALK[61:70], 1):
            localizer.localize(photo(pose), frame / 15)
    assert "align" in stages
    assert "odometry" not in stages


def test_the_window_adjustment_finds_the_least_squares_solution(rng):
    truth = np.array(
        [panned(rigid(np.eye(3), [0.2 * k, 0.03 * k * k, 0.1 * k]), 3 * k) for k in range(4)]
    )
    host, ray = rng.integers(3, size=30), unit_rows(rng.normal(size=(30, 3)))

    def bearings(poses, rho):
        points = ray / rho[:, None]
        in_map = np.array([transform(poses[h], p) for h, p in zip(host, points, strict=True)])
        seen = np.stack([transform(invert(pose), in_map) for pose in poses], axis=1)
        return unit_rows(seen)

    true_rho = rng.uniform(0.2, 0.6, 30)
    y = unit_rows(bearings(truth, true_rho) + rng.normal(0, 1e-3, (30, 4, 3)))
    weight, prior = 1e6 * (host[:, None] != np.arange(4)), np.tile([0.4, 25.0], (30, 1))

    def moved(x):
        return np.array([*truth[:2], perturbed(truth[2], x[:6]), perturbed(truth[3], x[6:12])])

    def residuals(x):
        errors = np.sqrt(weight)[..., None] * (bearings(moved(x), x[12:]) - y)
        return np.concatenate([errors.ravel(), 5 * (x[12:] - 0.4)])

    start = np.concatenate([rng.normal(0, 0.01, 12), true_rho * rng.uniform(0.9, 1.1, 30)])
    best, poses, rho = least_squares(residuals, start, xtol=1e-14).x, moved(start), start[12:]
    for _ in range(3):
        poses, rho, _ = adjust(poses, 2, host, ray, rho, prior, y, weight, is_robust=False)
    np.testing.assert_allclose(poses, moved(best), atol=1e-5)
    np.testing.assert_allclose(rho, best[12:], atol=1e-5)
