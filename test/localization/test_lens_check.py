"""Calibrations that do not fit the images."""

import re
from dataclasses import replace

import numpy as np
import pytest
from helpers.room_camera import CAMERA, WALK, assert_at
from helpers.timing import with_slow_search

from p1ac_ros import Camera, Localizer
from p1ac_ros.geometry.camera import project_points
from p1ac_ros.geometry.poses import invert, offset_by, pose_error, transform
from p1ac_ros.io.recording import open_recording
from p1ac_ros.localization.calibration.lens import OFFSETS, Lens
from p1ac_ros.localization.calibration.lens_evidence import _flattened, _normal_equations
from p1ac_ros.localization.localizer import checks_of
from p1ac_ros.localization.verification.covariance import radius_95
from p1ac_ros.reports.scoring import holds_truth
from p1ac_ros.simulation import walks

AT_THE_WALL = walks.looking((1.0, 1.2, 1.9), 90, 0, 0)
STEPS = range(40, 60, 2)
FISHEYE = Camera(640, 480, 300, 300, 320, 240, (0.02, -0.01, 0.003, 0.0), "equidistant")
RATIONAL = replace(
    CAMERA, model="rational_polynomial", distortion=(0.4, 0.1, 0, 0, 0.01, 0.6, 0.15, 0.02)
)


def zoomed(factor, camera=CAMERA):
    return replace(camera, fx=factor * camera.fx, fy=factor * camera.fy)


@pytest.fixture(scope="module")
def images(room):
    query = open_recording(room.query_folder)
    return {step: query.image(query.frames[step]) for step in STEPS}


def walk(localizer, images):
    return [localizer.localize(images[step], step / 30) for step in STEPS]


def assert_never_confidently_wrong(results):
    for step, result in zip(STEPS, results, strict=True):
        if (pose := result.map_from_camera) is not None and pose_error(pose, WALK[step])[0] > 0.02:
            assert holds_truth(pose, result.covariance, WALK[step]), step


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (zoomed(0.6), "40.0% too short"),
        (zoomed(1.04), "focal length of 550.2 px is 4.0% too long, and should be 529."),
        (zoomed(1.3), "30.0% too long"),
        (zoomed(1.8), "80.0% too long"),  # which halves the images, until it is corrected
        (replace(CAMERA, cx=CAMERA.cx + 32), "(356.0, 236.0) should be (324."),
        (replace(CAMERA, fy=CAMERA.fy * 4 / 3), "should be 1.00"),
        (replace(CAMERA, distortion=()), "raw images were taken as rectified"),
    ],
)
def test_a_wrong_lens_is_named_and_corrected(room, images, given, words):
    results = walk(Localizer(room.map, given), images)
    assert_never_confidently_wrong(results)
    # Tangential terms that are left out pass into the principal point, and turn it by 0.17 degrees.
    assert_at(
        results[-1], WALK[STEPS[-1]], "tracking", 0.01, 0.15 if any(given.distortion) else 0.2
    )
    (warning,) = results[-1].warnings
    assert without_last_digits(words) in without_last_digits(warning), warning


def without_last_digits(text):
    return re.sub(r"\d+\.\d*", lambda number: f"{float(number[0]):.0f}", text)


def test_rectified_images_that_are_taken_as_raw(room, photo):
    image = photo(WALK[60], replace(CAMERA, distortion=()))
    result = Localizer(room.map, CAMERA).localize(image, 0)
    assert_at(result, WALK[60], "relocalized", 0.01, 0.15)
    assert "rectified images were taken as raw" in result.warnings[0]


@pytest.mark.parametrize("sign", [-1, 0, 1])
def test_an_ordinary_calibration_draws_no_warning_and_is_covered(room, images, sign):
    given = replace(zoomed(1 + sign / 100), cx=CAMERA.cx + 6.4 * sign, cy=CAMERA.cy - 4.8 * sign)
    for step, result in zip(STEPS, walk(Localizer(room.map, given), images), strict=True):
        assert result.warnings == ()
        assert holds_truth(result.map_from_camera, result.covariance, WALK[step])


def test_a_kept_lens_is_named_and_its_error_is_covered(room, images):
    localizer = Localizer(room.map, zoomed(1.1), {"calibration.lens": "keep"})
    for step, result in zip(STEPS, walk(localizer, images), strict=True):
        assert pose_error(result.map_from_camera, WALK[step])[0] > 0.1
        assert "too long" in result.warnings[0]
        for pose in (result, result.continuous):
            assert holds_truth(pose.map_from_camera, pose.covariance, WALK[step])
    localizer.configure({"calibration.lens": "correct"})
    assert pose_error(walk(localizer, images)[-1].map_from_camera, WALK[STEPS[-1]])[0] < 0.01


def test_a_lens_that_zooms_and_returns_is_followed(localizer, photo):
    for frame, factor in enumerate([1, 1, 1, 1.12, 1.12, 1.12, 1, 1, 1]):
        result = localizer.localize(photo(WALK[60 + frame], zoomed(factor)), frame / 30)
        assert pose_error(result.map_from_camera, WALK[60 + frame])[0] < 0.03
        assert holds_truth(result.map_from_camera, result.covariance, WALK[60 + frame])
        assert bool(result.warnings) == (factor != 1)


def test_a_wall_says_nothing_and_the_covariance_says_so(room, photo):
    pinhole = replace(CAMERA, distortion=())  # a known distortion would tell the focal length
    result = Localizer(room.map, zoomed(1.2, pinhole)).localize(photo(AT_THE_WALL, pinhole), 0)
    assert result.warnings == ()
    assert radius_95(result.covariance) > pose_error(result.map_from_camera, AT_THE_WALL)[0] > 0.1
    trusting = Localizer(room.map, CAMERA, {"calibration.lens": "trust"})
    assert radius_95(trusting.localize(photo(AT_THE_WALL), 0).covariance) < 0.02


@pytest.mark.parametrize(("position", "yaw"), [((1, 1.2), 90), ((0.5, 1.2), 90), ((1.7, 0.8), 0)])
def test_the_noise_in_a_walls_depth_is_no_sign_of_a_wrong_lens(localizer, photo, position, yaw):
    pose = walks.looking((*position, 1.9), yaw, 0, 0)
    image = photo(pose)
    for frame in range(20):
        result = localizer.localize(image, frame / 30)
        assert result.warnings == ()
        assert pose_error(result.map_from_camera, pose)[0] < 0.02


def test_a_wall_does_not_make_it_forget_the_right_lens(room, images, photo):
    localizer, image = Localizer(room.map, zoomed(1.3)), photo(AT_THE_WALL)
    walk(localizer, images)
    for frame in range(3001):  # a hundred seconds at rest
        assert localizer.localize(image, 3 + frame / 30).state != "lost"
    assert checks_of(localizer)[0].lens.camera.fx == pytest.approx(CAMERA.fx, 0.005)


def test_with_a_budget_the_lens_is_found_behind_the_calls(room, images):
    localizer, step = Localizer(room.map, zoomed(1.8)), STEPS[0]
    localize = with_slow_search(localizer, 3)
    for frame in range(12):
        result = localize(images[step], frame / 30)
        if result.state != "lost":
            break
    assert pose_error(result.map_from_camera, WALK[step])[0] < 0.01
    assert "too long" in result.warnings[0]


def test_a_close_walls_worst_points_do_not_count_as_relief(rng):
    wall = np.column_stack([rng.uniform(-0.5, 0.5, (100, 2)), np.ones(100)])
    wall[:10] *= rng.uniform(1.08, 1.2, (10, 1))
    for sigma, is_flattened in ((0.05, True), (0.002, False)):
        depths = _flattened(wall, sigma * wall, np.eye(4))[:10, 2]
        assert ((depths < 1.02) == is_flattened).all()


def test_a_fisheye_is_corrected_too(room, photo):
    localizer, image = Localizer(room.map, zoomed(1.15, FISHEYE)), photo(WALK[60], FISHEYE)
    results = [localizer.localize(image, frame / 30) for frame in range(3)]
    assert_at(results[-1], WALK[60], "tracking", 0.01, 0.15)


@pytest.mark.parametrize("camera", [CAMERA, FISHEYE, RATIONAL])
def test_the_normal_equations_are_those_of_finite_differences(camera, rng):
    lens, pose = Lens(camera, rng.normal(0, 0.01, OFFSETS)), WALK[60]
    points = transform(pose, rng.uniform((-1, -1, 2.5), (1, 1, 4), (30, 3)))

    def pixels(change):
        seen = transform(invert(offset_by(pose, change[:6])), points)
        return project_points(lens.changed_by(change[6:]).camera, seen).ravel()

    # Residuals of one length all have one weight, which is 0.8.
    angles, nudges = rng.uniform(0, 7, 30), 1e-6 * np.eye(6 + OFFSETS)
    residuals = np.column_stack([np.cos(angles), np.sin(angles)])
    measured = pixels(0 * nudges[0]).reshape(-1, 2) - residuals
    columns = [*((pixels(step) - pixels(-step)) / 2e-6 for step in nudges), residuals.ravel()]
    system = _normal_equations(lens.nudged, pose, np.eye(4), points, measured, np.ones(30))
    expected = 0.8 * np.array(columns) @ np.transpose(columns)
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    np.testing.assert_allclose(system / scale, expected / scale, atol=1e-4)
