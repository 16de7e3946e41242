"""The pose between fixes: hidden maps, odometry and its faults, and kidnapping."""

import math

import numpy as np
import pytest
from helpers.room_camera import CAMERA, WALK, assert_at, assert_lost, panned
from helpers.timing import with_slow_search
from helpers.troubles import elsewhere, with_body
from scipy.spatial.transform import Rotation

from p1ac_ros import Camera, Localizer, Rig
from p1ac_ros.geometry.poses import pose_error, rigid
from p1ac_ros.localization.odometry.local_map import Seeds
from p1ac_ros.localization.preprocessing import Preprocessor
from p1ac_ros.localization.result import twist_of
from p1ac_ros.localization.verification.covariance import radius_95
from p1ac_ros.reports.scoring import holds_truth

BLACK = np.zeros((480, 640), np.uint8)
ODOM_FROM_MAP = panned(rigid(np.eye(3), [5, -3, 1]), 70)


def walk(localizer, photo, steps, odometry=lambda step: ODOM_FROM_MAP @ WALK[step]):
    return [localizer.localize(photo(WALK[step]), step / 30, odometry(step)) for step in steps]


def assert_near(continuous, truth, source, distance):
    assert continuous.source == source
    assert pose_error(continuous.map_from_camera, truth)[0] < distance
    assert holds_truth(continuous.map_from_camera, continuous.covariance, truth)


def test_it_follows_the_fixes_from_the_first_one_until_a_reset(localizer, photo):
    assert localizer.localize(BLACK, 0).continuous is None
    for result in walk(localizer, photo, range(60, 64)):
        np.testing.assert_allclose(
            result.continuous.map_from_camera, result.map_from_camera, atol=1e-3
        )
        assert radius_95(result.continuous.covariance) > 0.8 * radius_95(result.covariance)
        assert (result.continuous.source, result.warnings) == ("map", ())
    localizer.reset()
    assert localizer.localize(BLACK, 3).continuous is None


def test_odometry_carries_it_behind_a_still_picture_and_the_map_is_found_at_once(localizer, photo):
    walk(localizer, photo, range(40, 43))
    radii, localize = [], with_slow_search(localizer, math.inf)
    for step in range(43, 120):
        result = localize(elsewhere(), step / 30, ODOM_FROM_MAP @ WALK[step])
        assert_lost(result)
        assert_near(result.continuous, WALK[step], "odometry", 0.005)
        radii.append(radius_95(result.continuous.covariance))
    assert (np.diff(radii) > 0).all()
    result = localize(photo(WALK[120]), 4, ODOM_FROM_MAP @ WALK[120])
    assert_at(result, WALK[120], "relocalized")


def test_with_nothing_to_go_on_it_coasts_and_says_how_little_it_knows(localizer, photo):
    walk(localizer, photo, range(60, 68), lambda _: None)
    for step in range(68, 110):
        continuous = localizer.localize(BLACK, step / 30).continuous
        at_rest = pose_error(WALK[67], WALK[step])[0]
        assert_near(continuous, WALK[step], "prediction", at_rest / 2 if step < 73 else np.inf)
    assert radius_95(continuous.covariance) > 1


def test_odometry_in_every_third_frame_is_enough(localizer, photo):
    walk(localizer, photo, range(58, 61))
    for step in range(61, 91):
        odometry = None if step % 3 else ODOM_FROM_MAP @ WALK[step]
        continuous = localizer.localize(BLACK, step / 30, odometry).continuous
    assert_near(continuous, WALK[90], "odometry", 0.005)
    assert radius_95(continuous.covariance) < 0.2


@pytest.mark.parametrize("has_odometry", [False, True])
def test_the_twist_is_the_cameras_velocity(localizer, photo, has_odometry):
    twist = np.array([0.3, 0, 0.2, 0, 0.5, 0])
    step, pose = rigid(Rotation.from_rotvec(twist[3:] / 30).as_matrix(), twist[:3] / 30), WALK[60]
    for frame in range(12):
        pose = pose @ step
        result = localizer.localize(photo(pose), frame / 30, pose if has_odometry else None)
    found, variance = twist_of(result.continuous)
    np.testing.assert_allclose(found, twist, atol=0.03)
    assert (np.sqrt(variance) < 0.1).all()


@pytest.mark.parametrize("is_blind", [False, True])
def test_an_odometry_reset_is_noticed_and_ignored(localizer, photo, is_blind):
    walk(localizer, photo, range(60, 65))
    restarted, warned = np.linalg.inv(WALK[65]), []
    for step in range(65, 75):
        image = BLACK if is_blind else photo(WALK[step])
        result = localizer.localize(image, step / 30, restarted @ WALK[step])
        assert pose_error(result.continuous.map_from_camera, WALK[step])[0] < 0.01
        warned += [step for text in result.warnings if "reset" in text]
    assert warned == [65]


def test_slipping_wheels_are_noticed_and_then_forgiven(localizer, photo):
    def results(steps, travelled):
        for step in steps:
            odometry = WALK[60] @ rigid(np.eye(3), [0, 0, travelled(step)])
            result = localizer.localize(photo(WALK[60]), step / 30, odometry)
            assert_near(result.continuous, WALK[60], "map", 0.005)
        return result

    slipping = results(range(20), lambda step: 0.5 * step / 30)
    assert "slipping" in slipping.warnings[0]
    assert np.abs(twist_of(slipping.continuous)[0]).max() < 0.1
    assert results(range(20, 60), lambda _: 0.5 * 19 / 30).warnings == ()


def test_one_stray_fix_does_not_move_it(localizer, photo):
    for frame, step in enumerate((0, 0, 0, 150, 0, 0)):
        result = localizer.localize(photo(WALK[step]), frame / 30, np.eye(4))
        assert pose_error(result.continuous.map_from_camera, WALK[0])[0] < 0.01
    assert (result.continuous.source, result.warnings) == ("map", ())


def test_a_large_body_that_crosses_does_not_carry_it_along(localizer, photo):
    walk(localizer, photo, range(58, 60), lambda _: None)
    localize = with_slow_search(localizer, 4)
    for step in range(60, 120):
        image = with_body(photo(WALK[step]), (step - 60) / 30, 0.75)
        result = localize(image, step / 30)
        assert pose_error(result.continuous.map_from_camera, WALK[step])[0] < 0.05


def test_the_odometrys_drift_is_a_setting(room, photo):
    radii = []
    for error in (0.02, 0.2):
        localizer = Localizer(room.map, CAMERA, {"odometry.distance_error": error})
        localizer.localize(photo(WALK[0]), 0, np.eye(4))
        result = localizer.localize(BLACK, 2, rigid(np.eye(3), [0, 0, 2]))
        radii.append(radius_95(result.continuous.covariance))
    assert radii[1] == pytest.approx(2.8 * 0.2 * 2, rel=0.05)
    assert radii[0] < radii[1] / 5


def test_a_push_that_the_wheels_miss_is_not_fused_away(localizer, photo):
    for frame in range(40):
        truth = WALK[60] @ rigid(np.eye(3), [0.004 * frame, 0, 0])
        result = localizer.localize(photo(truth), frame / 30, np.eye(4))
    assert_near(result.continuous, truth, "map", 0.02)  # of 16 cm


def test_old_points_that_fit_again_far_away_are_refused(localizer, photo):
    localizer.localize(photo(WALK[0]), 0, np.eye(4))
    localize = with_slow_search(localizer, 0)
    for frame in range(1, 41):
        odometry = rigid(np.eye(3), [0, 0, 0.1 * frame])
        localize(BLACK, frame / 10, odometry)
    result = localize(photo(WALK[0]), 4.1, odometry)
    assert pose_error(result.continuous.map_from_camera, WALK[0] @ odometry)[0] < 0.01


def test_odometry_leads_back_to_an_older_image(localizer, photo):
    for stamp in (0, 0.1, 0.2, 0.3, 0.4, 0.2):
        odometry = rigid(np.eye(3), [0, 0, stamp])
        result = localizer.localize(BLACK if stamp else photo(WALK[0]), stamp, odometry)
    assert result.warnings == ()
    assert_near(result.continuous, WALK[0] @ odometry, "odometry", 0.005)
    assert twist_of(result.continuous)[0][2] == pytest.approx(1, abs=0.02)


def test_the_maps_own_error_widens_the_covariance_but_no_gate(room, photo):
    localizer = Localizer(room.map, CAMERA, {"map_error.position": 1.0})
    assert localizer.localize(photo(WALK[0]), 0, np.eye(4)).continuous.covariance[0, 0] > 1
    moved = WALK[0] @ rigid(np.eye(3), [0.8, 0, 0])
    assert "contradict" in localizer.localize(photo(moved), 0.03, np.eye(4)).warnings[0]


def test_a_tiny_camera_starts_its_odometry(photo):
    camera = Camera(104, 78, 85, 85, 51.5, 38.5)
    preprocessor = Preprocessor(Rig([camera], [np.eye(4)]), [None], 500)
    (image,) = preprocessor.frame([photo(WALK[0], camera)], 0, None).images
    known = Seeds(np.full((1, 2), 40.0), np.ones(1), np.ones(1), np.ones((1, 3)), np.ones(1, bool))
    assert len(known.corners_between(image).pixel) > 10
