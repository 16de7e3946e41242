import dataclasses

import cv2
import numpy as np
import pytest

from p1ac_ros import Camera, InputError
from p1ac_ros.geometry.camera import fitted_to, project_points, to_normalized, to_pixels

PLUMB_BOB = Camera(752, 480, 458.0, 457.0, 367.0, 248.0, (-0.28, 0.074, 2e-4, -3e-4, 0.001))
RATIONAL = dataclasses.replace(
    PLUMB_BOB,
    distortion=(2.1, 0.6, 4e-4, -2e-4, 0.01, 2.45, 1.25, 0.1),
    model="rational_polynomial",
)
FISHEYE = Camera(752, 480, 360.0, 359.0, 367.0, 248.0, (-0.01, 0.04, -0.04, 0.007), "equidistant")

TILTED = dataclasses.replace(
    RATIONAL, distortion=(*RATIONAL.distortion, 3e-3, -1e-3, 2e-3, 5e-4, 0.05, -0.08)
)
SKEWED = dataclasses.replace(FISHEYE, skew=-4.0)

each_lens = pytest.mark.parametrize(
    "camera", [PLUMB_BOB, RATIONAL, FISHEYE, TILTED, SKEWED], ids=lambda c: c.model
)


def opencv_pixels(camera, points):
    project = cv2.fisheye.projectPoints if camera.model == "equidistant" else cv2.projectPoints
    zero, distortion = np.zeros((3, 1)), np.array(camera.distortion)
    skew = {"alpha": camera.skew / camera.fx} if camera.skew else {}
    return project(points[:, None], zero, zero, camera.matrix, distortion, **skew)[0][:, 0]


def at_angles(*degrees):
    return np.array([[np.sin(angle), 0, np.cos(angle)] for angle in np.radians(degrees)])


@each_lens
def test_projection_equals_opencv(camera, rng):
    points = rng.uniform([-1, -0.6, 1], [1, 0.6, 3], (200, 3))
    points[:50, :2] *= np.logspace(-12, 0, 50)[:, None]
    points[0, :2] = 0
    expected = opencv_pixels(camera, points)
    np.testing.assert_allclose(project_points(camera, points), expected, rtol=0, atol=1e-9)


@each_lens
def test_unprojection_inverts_projection_into_the_corners(camera):
    pixels = np.mgrid[0:751:9j, 0:479:9j].reshape(2, -1).T
    normalized, inward = to_normalized(camera, pixels)
    again, outward = to_pixels(camera, normalized)
    np.testing.assert_allclose(again, pixels, atol=1e-8)
    np.testing.assert_allclose(inward @ outward, np.tile(np.eye(2), (81, 1, 1)), atol=1e-8)


@each_lens
def test_jacobian_equals_finite_differences(camera, rng):
    points = rng.uniform(-0.9, 0.9, (50, 2)) * np.logspace(-6, 0, 50)[:, None] ** np.arange(2)
    points[:10] *= 1e-4
    differences = [
        (to_pixels(camera, points + step)[0] - to_pixels(camera, points - step)[0]) / 2e-6
        for step in 1e-6 * np.eye(2)
    ]
    np.testing.assert_allclose(to_pixels(camera, points)[1], np.stack(differences, -1), atol=1e-6)


@pytest.mark.parametrize(
    ("model", "distortion", "edge_deg"),
    [
        ("plumb_bob", (-1 / 3, 0, 0, 0), 45),
        ("rational_polynomial", (0, 0, 0, 0, 0, 1, 0, 0), 45),  # a fold
        ("rational_polynomial", (0, 0, 0, 0, 0, -3, 0, 0), 30),  # a pole
        ("equidistant", (-1 / 3, 0, 0, 0), np.degrees(1)),
    ],
)
def test_rays_past_the_edge_of_the_lens_have_no_pixel(model, distortion, edge_deg):
    camera = dataclasses.replace(PLUMB_BOB, model=model, distortion=distortion)
    inside = at_angles(*np.linspace(0, edge_deg - 0.1, 200))
    normalized = to_normalized(camera, project_points(camera, inside))[0]
    np.testing.assert_allclose(normalized, inside[:, :2] / inside[:, 2:], atol=1e-7)
    assert np.isnan(project_points(camera, at_angles(edge_deg + 0.1, 89.9, 90, 91, 180))).all()


def test_pixels_past_the_edge_of_a_fisheye_have_no_ray():
    camera = Camera(640, 480, 100, 100, 0, 0, model="equidistant")
    pixels = 100 * np.radians([[81, 0], [90, 0], [0, 120], [200, 0]])
    assert all(np.isnan(part).all() for part in to_normalized(camera, pixels))


def test_a_pole_on_top_of_a_zero_does_not_end_a_rational_lens():
    above, below = np.poly([4.0, -0.1, -0.2])[1:], np.poly([4.00001, -0.3, -0.25])[1:]
    camera = dataclasses.replace(RATIONAL, distortion=(*above[:2], 0, 0, above[2], *below))
    points = at_angles(10, 26, 27, 40)  # the pole is at 26.6 degrees
    pixels = project_points(camera, points)
    np.testing.assert_allclose(pixels, opencv_pixels(camera, points), atol=1e-6)
    np.testing.assert_allclose(to_normalized(camera, pixels)[0], points[:, :2] / points[:, 2:])


@pytest.mark.parametrize("camera", [PLUMB_BOB, RATIONAL, FISHEYE])
def test_zeros_may_follow_the_coefficients_but_nothing_else(camera):
    assert dataclasses.replace(camera, distortion=(*camera.distortion, 0, 0, 0, 0)) == camera
    with pytest.raises(InputError, match=f"{camera.model} takes"):
        dataclasses.replace(camera, distortion=(*camera.distortion, 0, 0.1))


@pytest.mark.parametrize("size", [(376, 240), (188, 120), (1504, 960), (3008, 1922), (500, 319)])
def test_a_fitted_camera_sees_a_point_where_the_scaled_image_has_it(size):
    point = np.array([[0.3, -0.2, 1.0]])
    ((u, v),) = project_points(SKEWED, point)
    rows, columns = np.mgrid[:480, :752]
    spot = np.exp(-((columns - u) ** 2 + (rows - v) ** 2) / 200)
    moments = cv2.moments(cv2.resize(spot, size))
    centre = moments["m10"] / moments["m00"], moments["m01"] / moments["m00"]
    np.testing.assert_allclose(
        project_points(fitted_to(SKEWED, *size), point)[0], centre, atol=0.01
    )


@pytest.mark.parametrize("size", [(640, 480), (480, 752), (753, 480), (376, 243), (0, 0)])
def test_a_camera_is_not_fitted_to_another_shape(size):
    assert fitted_to(PLUMB_BOB, 752, 480) is PLUMB_BOB
    with pytest.raises(InputError, match=r"another shape|width must be"):
        fitted_to(PLUMB_BOB, *size)
