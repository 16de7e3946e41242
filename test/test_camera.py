import dataclasses

import cv2
import numpy as np
import pytest

from p1ac_ros import Camera, InputError
from p1ac_ros.geometry.camera import project_points, to_normalized, to_pixels

CAMERA = Camera(752, 480, 458.0, 457.0, 367.0, 248.0, (-0.28, 0.074, 2e-4, -3e-4, 0.001))


def test_projection_equals_opencv(rng):
    points = rng.uniform([-1, -0.6, 1.5], [1, 0.6, 3], (200, 3))
    zero = np.zeros(3)
    expected, _ = cv2.projectPoints(points, zero, zero, CAMERA.matrix, np.array(CAMERA.distortion))
    np.testing.assert_allclose(project_points(CAMERA, points), expected[:, 0], atol=1e-9)


def test_unprojection_inverts_projection_into_the_corners():
    pixels = np.stack(np.meshgrid(np.linspace(0, 751, 9), np.linspace(0, 479, 9)), -1).reshape(
        -1, 2
    )
    normalized, inward = to_normalized(CAMERA, pixels)
    again, outward = to_pixels(CAMERA, normalized)
    np.testing.assert_allclose(again, pixels, atol=1e-8)
    np.testing.assert_allclose(inward @ outward, np.tile(np.eye(2), (81, 1, 1)), atol=1e-8)


def test_jacobian_equals_finite_differences(rng):
    points = rng.uniform(-0.7, 0.7, (50, 2))
    differences = [
        (to_pixels(CAMERA, points + step)[0] - to_pixels(CAMERA, points - step)[0]) / 2e-6
        for step in 1e-6 * np.eye(2)
    ]
    np.testing.assert_allclose(to_pixels(CAMERA, points)[1], np.stack(differences, -1), atol=1e-4)


def test_points_behind_or_past_the_fold_of_the_lens_have_no_pixel():
    barrel = dataclasses.replace(CAMERA, distortion=(-0.3, 0, 0, 0))
    # The bare polynomial would put the second point near the middle of the image.
    assert np.isnan(project_points(barrel, np.array([[0, 0, -1.0], [1.8, 0, 1.0]]))).all()


@pytest.fixture
def calibration(tmp_path):
    CAMERA.save(tmp_path / "camera.yaml")
    return tmp_path / "camera.yaml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_calibration_round_trip(calibration, encoding):
    calibration.write_bytes(calibration.read_text().replace("\n", "\r\n").encode(encoding))
    assert Camera.load(calibration) == CAMERA


def test_exponent_without_a_point_is_a_number(calibration):
    calibration.write_text(calibration.read_text().replace("0.0002", "2e-4"))
    assert Camera.load(calibration) == CAMERA


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("458.0", "0.0", "focal length"),
        ("458.0", "nan", "focal length"),
        ("458.0", "wide", "must hold numbers"),
        ("458.0, 0.0, 367.0", "458.0, 367.0", "9 numbers"),
        ("458.0, 0.0, 367.0", "458.0, 3.0, 367.0", "fx, 0, cx"),
        ("752", "0", "image width"),
        ("752", "[1]", "image_width must be an integer"),
        ("distortion_coefficients", "distortion_coeficients", "distortion_coefficients is missing"),
        ("distortion_model", "distorsion_model", "distorsion_model"),
        ("plumb_bob", "pincushion", "pincushion"),
        ("-0.28, 0.074, ", "", "5 distortion coefficients"),
        ("camera_matrix:", "camera_matrix: [", "not valid YAML"),
    ],
)
def test_bad_calibration_names_the_file_and_the_cause(calibration, old, new, cause):
    calibration.write_text(calibration.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"camera\.yaml: .*{cause}"):
        Camera.load(calibration)
