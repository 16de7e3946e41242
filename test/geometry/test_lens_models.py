"""Every lens, out to its edge. test_colmap.py holds COLMAP's models against pycolmap."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from p1ac_ros import Camera, InputError
from p1ac_ros.geometry.camera import (
    fitted_to,
    focal_px,
    lens_of,
    project_points,
    to_bearings,
    whole_sphere,
    without_rare_terms,
)
from p1ac_ros.geometry.lens import MODELS, rolling
from p1ac_ros.geometry.linalg import tangent_frame
from p1ac_ros.geometry.plane_warp import predict_warps
from p1ac_ros.geometry.poses import invert, rigid, transform
from p1ac_ros.geometry.projection import project_all, unproject_all
from p1ac_ros.support.arrays import unit_rows


def lens(model, *distortion):
    return Camera(640, 480, 170.0, 168.0, 322.0, 237.0, distortion, model)


PANORAMA = Camera(640, 320, *whole_sphere(640, 320), model="equirectangular")
SMALL = (-0.01, 1e-3, 2e-4, -3e-4, 1e-5, -1e-6)
#: Each with an angle in degrees up to which it is sound.
LENSES = [
    (lens("plumb_bob", -0.1, 0.02, 1e-3, -2e-3, 1e-3), 55),
    (lens("rational_polynomial", 2.1, 0.6, 4e-4, -2e-4, 0.01, 2.45, 1.25, 0.1), 55),
    (replace(lens("equidistant", -0.01, 5e-4, 0, 0), skew=2.0), 170),
    (lens("omni", 1.7, -0.1, 0.3, 1e-3, -2e-3), 115),
    (lens("omni", 0.8), 135),
    (lens("ds", -0.2, 0.59), 120),
    (lens("ds", 0.4, 0.3), 120),
    (lens("eucm", 0.62, 1.1), 120),
    (lens("eucm", 0.4, 0.9), 120),
    (lens("fov", 0.93), 160),
    (lens("division", -0.2), 120),
    (lens("division", 0.1), 55),
    (lens("thin_prism_fisheye", *SMALL, 1e-3, -2e-3), 120),
    (lens("rad_tan_thin_prism_fisheye", -0.01, 1e-3, 1e-5, 1e-6, -1e-7, 1e-8, *SMALL[::-1]), 110),
    (PANORAMA, 175),
]
each_lens = pytest.mark.parametrize(
    ("camera", "limit"), LENSES, ids=[camera.model for camera, _ in LENSES]
)


def rays_at(degrees, around=None):
    off = np.radians(degrees)
    around = 0.3 + 2.4 * np.arange(len(off)) if around is None else around
    return np.column_stack(
        [np.sin(off) * np.cos(around), np.sin(off) * np.sin(around), np.cos(off)]
    )


def rays_to(limit):
    return rays_at([0, 1e-7, 0.005, 0.007, min(limit, 90), *np.linspace(1, limit, 60)])


def differences(function, at, steps):
    """(N, outputs, steps)"""
    return np.stack([function(at + 1e-6 * s) - function(at - 1e-6 * s) for s in steps], -1) / 2e-6


def omni(x, y, z, xi, k1, k2, p1, p2):
    """Mei and Rives, 2007."""
    x, y = np.array([x, y]) / (z + xi * np.sqrt(x * x + y * y + z * z))
    r2 = x * x + y * y
    radial = 1 + k1 * r2 + k2 * r2**2
    return (
        x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x),
        y * radial + 2 * p2 * x * y + p1 * (r2 + 2 * y * y),
    )


def ds(x, y, z, xi, alpha):
    """Usenko, Demmel and Cremers, 2018."""
    d1 = np.sqrt(x * x + y * y + z * z)
    d2 = np.sqrt(x * x + y * y + (xi * d1 + z) ** 2)
    return np.array([x, y]) / (alpha * d2 + (1 - alpha) * (xi * d1 + z))


def eucm(x, y, z, alpha, beta):
    """Khomutenko, Garcia and Martinet, 2016."""
    return np.array([x, y]) / (alpha * np.sqrt(beta * (x * x + y * y) + z * z) + (1 - alpha) * z)


def test_every_model_is_tested():
    assert {camera.model for camera, _ in LENSES} == set(MODELS)


@pytest.mark.parametrize("formula", [omni, ds, eucm])
def test_kalibrs_models_follow_their_papers(formula):
    for camera, limit in (each for each in LENSES if each[0].model == formula.__name__):
        points = 2.5 * rays_to(limit)
        expected = np.transpose(formula(*points.T, *camera.distortion)) * (170, 168) + (322, 237)
        np.testing.assert_allclose(project_points(camera, points), expected, atol=1e-9)


@each_lens
@pytest.mark.parametrize("turn", [None, (0.03, -0.08, 0.02)], ids=["still", "rolling"])
def test_rays_come_back_and_derivatives_equal_differences(camera, limit, turn):
    packed = lens_of(camera)
    if turn:
        packed, limit = rolling(packed, np.array(turn), camera.height), 0.85 * limit

    def pixels_of(rays):
        return project_all(packed, rays)[0]

    rays = rays_to(limit)
    if turn and camera is PANORAMA:  # rows that are read apart do not meet at a pole
        rays = rays[np.abs(rays[:, 1]) < 0.97]
    pixels, by_ray = project_all(packed, 3 * rays)
    assert np.isfinite(pixels).all()
    close = {"rtol": 1e-4, "atol": 1e-3} if turn else {"rtol": 1e-6, "atol": 1e-5}
    np.testing.assert_allclose(by_ray, differences(pixels_of, 3 * rays, np.eye(3)), **close)
    bearings, by_tangent = unproject_all(packed, pixels)
    np.testing.assert_allclose(bearings, rays, atol=1e-8)
    axes = np.array([tangent_frame.py_func(tuple(ray))[:2] for ray in rays]).swapaxes(0, 1)
    np.testing.assert_allclose(by_tangent, differences(pixels_of, rays, axes), **close)


@each_lens
def test_a_rolling_shutter_sees_each_row_from_its_own_pose(camera, limit):
    turn, rays = np.array([0.03, -0.08, 0.02]), rays_to(0.45 * limit)
    pixels = project_all(rolling(lens_of(camera), turn, camera.height), rays)[0]
    shares = (pixels[:, 1:] - (camera.height - 1) / 2) / camera.height
    seen = Rotation.from_rotvec(shares * turn).inv().apply(rays)
    np.testing.assert_allclose(pixels, project_points(camera, seen), atol=1e-4)


@each_lens
def test_scaling_and_the_focal_length_hold_for_any_lens(camera, limit):
    rays, half = rays_to(limit), fitted_to(camera, camera.width // 2, camera.height // 2)
    expected = (project_points(camera, rays) + 0.5) / 2 - 0.5
    np.testing.assert_allclose(project_points(half, rays), expected, atol=1e-9)
    assert without_rare_terms(camera) == replace(camera, skew=0)
    middle = to_bearings(camera, [(camera.cx, camera.cy)])[1][0]
    assert focal_px(camera) == pytest.approx(np.trace(middle) / 2)


@pytest.mark.parametrize(
    ("camera", "edge_cosine"),
    [
        (lens("omni", 2.0), -1 / 2),  # a fold
        (lens("omni", 0.5), -1 / 2),  # a pole
        (lens("omni", 0.0), 0),
        (lens("ds", 0.0, 0.6), -0.4 / 0.6),
        (lens("ds", -0.2, 0.6), -0.2 * (4 / 9 - 1) - 2 / 3 * np.sqrt(1 - 0.04 * 5 / 9)),
        (lens("eucm", 0.25, 1.0), -0.25 / 0.75),
        (lens("division", 0.25), np.sqrt(0.5)),
        (lens("thin_prism_fisheye", -1 / 12, *[0] * 7), np.cos(2)),
    ],
)
def test_a_lens_ends_where_it_folds(camera, edge_cosine):
    edge = np.degrees(np.arccos(edge_cosine))
    inside = rays_at(np.linspace(0, edge - 0.3, 100))
    np.testing.assert_allclose(
        to_bearings(camera, project_points(camera, inside))[0], inside, atol=1e-7
    )
    assert np.isnan(project_points(camera, rays_at(np.linspace(edge + 0.1, 180, 50)))).all()


@pytest.mark.parametrize(
    ("camera", "radius"),
    [
        (lens("omni", 2.0), 1 / np.sqrt(3)),
        (lens("ds", -0.2, 0.6), 1 / np.sqrt(0.2)),
        (lens("eucm", 0.6, 2.0), 1 / np.sqrt(0.4)),
        (lens("division", 0.25), 2),
        (lens("fov", 1.0), np.pi),
        (lens("equidistant"), np.pi),
    ],
)
def test_pixels_outside_the_image_circle_have_no_ray(camera, radius):
    pixels = np.outer([0.9, 1.01, 1.5, 2.1, 9], (170 * radius, 0)) + np.array([322, 237])
    for part in to_bearings(camera, pixels):
        assert np.isfinite(part[0]).all()
        assert np.isnan(part[1:]).all()


def test_a_panorama_meets_itself_behind_and_reaches_the_poles():
    rays = [(1, 0, 0), (-1e-9, 0, -1), (1e-9, 0, -1), (0, -1, 0), (0, 1, 0)]
    expected = [(479.5, 159.5), (-0.5, 159.5), (639.5, 159.5), (319.5, -0.5), (319.5, 319.5)]
    np.testing.assert_allclose(project_points(PANORAMA, rays), expected, atol=1e-6)
    border = np.array([(-0.5, 100), (639.5, 100), (0, 0), (639, 319), (200, -0.49)])
    bearings, jacobians = to_bearings(PANORAMA, border)
    np.testing.assert_allclose(project_points(PANORAMA, bearings), border, atol=1e-6)
    np.testing.assert_allclose(bearings[0], bearings[1], atol=1e-12)
    assert (np.linalg.det(jacobians) > 0).all()
    assert np.isnan(to_bearings(PANORAMA, [(-2, 100), (641, 100), (100, -2), (100, 321)])[0]).all()


def test_a_tangent_frame_is_the_shortest_turn_from_the_axis():
    for ray in rays_at([0, 1e-6, 30, 90, 120, 179.9999]):
        axis = np.cross((0, 0, 1), ray)
        angle = np.arctan2(np.linalg.norm(axis), ray[2])
        turn = Rotation.from_rotvec(angle * unit_rows(axis)).as_matrix()
        np.testing.assert_allclose(np.transpose(tangent_frame.py_func(tuple(ray))), turn, atol=1e-9)
    np.testing.assert_array_equal(tangent_frame.py_func((0.0, 0.0, -1.0)), np.diag([1, -1, -1]))


@pytest.mark.parametrize(("first", "second"), [(2, -1), (-1, 5), (3, 2)])
def test_a_planes_warp_between_wide_lenses_equals_differences(first, second, rng):
    reference, query = LENSES[first][0], LENSES[second][0]
    start = rigid(Rotation.from_rotvec((0.5, -1, 0.2)).as_matrix(), (1, 2, 3))
    step = rigid(Rotation.from_rotvec((0.05, 0.1, -0.4)).as_matrix(), (0.1, -0.1, 0.05))
    rays = rays_to(105)
    points, normals = 3 * rays, unit_rows(rng.normal(0, 0.2, rays.shape) - rays)

    def transferred(pixels):
        arms = to_bearings(reference, pixels)[0]
        arms *= ((points * normals).sum(axis=1) / (arms * normals).sum(axis=1))[:, None]
        return project_points(query, transform(invert(step), arms))

    in_map = transform(start, points), normals @ start[:3, :3].T, np.arange(len(rays))
    found = predict_warps(lens_of(reference), lens_of(query), start, start @ step, *in_map)
    pixels = project_points(reference, points)
    warps = 1e-3 * differences(transferred, pixels, 1e3 * np.eye(2))
    expected = transferred(pixels), warps, to_bearings(reference, pixels)[1]
    for actual, wanted in zip(found, expected, strict=True):
        np.testing.assert_allclose(actual, wanted, rtol=1e-5, atol=1e-5, equal_nan=False)


@pytest.mark.parametrize(
    ("model", "distortion", "cause"),
    [
        ("ds", (0.1, 1.2), "alpha must be from 0 to 1, not 1.2"),
        ("eucm", (-0.1, 1), "alpha must be from 0 to 1"),
        ("eucm", (0.6, 0), "beta must be positive"),
        ("omni", (-1,), "xi must be over -1"),
        ("fov", (53,), "omega must be an angle in radians"),
        ("omni", (-0.2, 0.1, 0, 0), "5 distortion coefficients, not 4: xi, k1"),
        ("ds", (), "takes 2"),
        ("fov", (0.9, 0.1), "takes 1"),
        ("thin_prism_fisheye", (0.1,) * 4, "takes 8"),
        ("equirectangular", (0.1,), "takes 0"),
    ],
)
def test_an_impossible_lens_is_refused(model, distortion, cause):
    with pytest.raises(InputError, match=cause):
        lens(model, *distortion)
