import numba
import numpy as np
import pytest

from p1ac_ros.geometry.camera import Camera, lens_of
from p1ac_ros.geometry.plane_warp import predict_warps
from p1ac_ros.geometry.poses import rigid
from p1ac_ros.maps.planes import planes_of
from p1ac_ros.maps.surfaces import chance_to_find
from p1ac_ros.support.arrays import unit_rows

UP, ORIGIN = np.array([[0.0, 0.0, 1.0]]), np.zeros((1, 3))


@numba.njit
def _chance(error, is_flat, centre, view_centre):
    return chance_to_find(ORIGIN, UP, error, is_flat, 0, centre, view_centre)


def chance(centre, view_centre, is_flat=True, error=(0, 0, 0)):
    """Of a patch of floor at the origin."""
    places = (tuple(map(float, each)) for each in (centre, view_centre))
    return _chance(np.array([error], float), np.array([is_flat]), *places)


def facing_the_origin(centre):
    ahead = -centre / np.linalg.norm(centre)
    right = unit_rows(np.cross(ahead, UP))[0]
    return rigid(np.column_stack([right, np.cross(ahead, right), ahead]), centre)


def test_a_floor_and_a_wall_are_found_among_clutter(rng):
    floor = rng.uniform((1, -2, -0.4), (4, 2, -0.4), (150, 3))
    wall = rng.uniform((4.5, -2, 0), (4.5, 2, 2), (60, 3))
    arms = np.vstack([floor, wall, rng.uniform((1, -2, 0), (4, 2, 2), (200, 3))])
    true = np.vstack([np.tile(UP, (150, 1)), np.tile((-1, 0, 0), (60, 1)), -unit_rows(arms[210:])])
    normals = unit_rows(true + rng.normal(0, 0.12, arms.shape))
    errors = 0.003 * arms
    planes, plane_of = planes_of(arms + errors * rng.normal(size=(410, 1)), normals, errors)
    np.testing.assert_allclose(-unit_rows(planes[:2]), true[[0, 150]], atol=0.01)
    assert (plane_of[:150] == 0).mean() > 0.95
    assert (plane_of[150:210] == 1).mean() > 0.95
    assert (plane_of[210:] >= 0).mean() < 0.15


@pytest.mark.parametrize("count", [0, 1, 30])
def test_points_on_one_spot_or_none_make_no_plane(count):
    arms = np.tile((0.0, 0.0, -2.0), (count, 1))
    planes, plane_of = planes_of(arms, np.tile(UP, (count, 1)), 0 * arms)
    assert (len(planes), list(plane_of)) == (0, [-1] * count)


def test_a_patch_on_a_plane_is_worth_a_look_from_the_other_side():
    view, opposite = (2, 0, 0.4), (-2, 0, 0.4)
    assert chance(view, view) == pytest.approx(1)
    assert chance(opposite, view) > 0.5
    assert chance(opposite, view, is_flat=False) < 0.03
    assert chance((2, 0, -0.4), view) == 0


def test_an_uncertain_depth_costs_only_from_the_side():
    view, error = (2, 0, 2), (0.03, 0, 0.03)
    assert chance(view, view, error=error) == pytest.approx(1)
    assert chance((-2, 0, 2), view, error=error) < chance((-2, 0, 2), view) / 3


def test_the_distortion_is_that_of_the_warp(rng):
    lens = lens_of(Camera(640, 480, 500, 500, 319.5, 239.5))
    for centre, view in rng.uniform((-3, -3, 0.3), (3, 3, 3), (20, 2, 3)):
        poses = map(facing_the_origin, (view, centre))
        warp = predict_warps(lens, lens, *poses, ORIGIN, UP, np.array([0]))[1][0]
        stretches = np.linalg.svd(warp, compute_uv=False)
        distortion = (stretches**2 + stretches**-2).sum() - 4
        turn = (np.diff(unit_rows(np.array([centre, view])), axis=0) ** 2).sum()
        expected = 1 + turn / np.radians(15) ** 2 + distortion / 6
        assert 1 / chance(centre, view, is_flat=False) == pytest.approx(expected)
