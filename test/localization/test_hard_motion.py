"""Motion, timing and light that the tracker must ride out without relocalizing."""

import cv2
import numpy as np
import pytest
from helpers.room_camera import CAMERA, WALK, assert_at, panned

from p1ac_ros import Camera, Localizer
from p1ac_ros.geometry.poses import rigid

START = panned(WALK[60], -30)
SPEEDING_UP = [0, 2.5, 7.5, 15, 25]  # degrees; the last step is 90 px


@pytest.fixture
def turning(localizer, photo):
    """A localizer that has followed a turn up to 10 degrees a frame, or 300 a second."""
    for frame, degrees in enumerate(SPEEDING_UP):
        result = localizer.localize(photo(panned(START, degrees)), 100 + frame / 30)
        assert_at(result, panned(START, degrees), "tracking" if frame else "relocalized")
    return localizer


def test_a_fast_turn(turning, photo):
    assert_at(
        turning.localize(photo(panned(START, 36)), 100 + 5 / 30), panned(START, 36), "tracking"
    )


def test_a_sudden_stop(turning, photo):
    assert_at(
        turning.localize(photo(panned(START, 25)), 100 + 5 / 30), panned(START, 25), "tracking"
    )


def test_dropped_frames(turning, photo):
    assert_at(
        turning.localize(photo(panned(START, 55)), 100 + 7 / 30), panned(START, 55), "tracking"
    )


@pytest.mark.parametrize("stamp", [0.0, 100 + 4 / 30, 1e9, np.nan])
def test_stamps_that_jump(turning, photo, stamp):
    for degrees, now in ((35, stamp), (45, stamp + 1 / 30)):
        assert_at(
            turning.localize(photo(panned(START, degrees)), now), panned(START, degrees), "tracking"
        )


def test_odometry_seeds_the_search_and_cannot_move_the_pose(localizer, photo):
    odom_from_map = panned(rigid(np.eye(3), [5, -3, 1]), 70)
    localizer.localize(photo(START), 0, odom_from_map @ START)
    turned = panned(START, 20)
    assert_at(localizer.localize(photo(turned), 0.1, odom_from_map @ turned), turned, "tracking")
    slipped = odom_from_map @ panned(turned, 1) @ rigid(np.eye(3), [0.05, 0, 0])
    assert_at(localizer.localize(photo(turned), 0.2, slipped), turned, "tracking")
    assert_at(localizer.localize(photo(turned), 0.3, np.eye(4)), turned, "tracking")


def test_motion_blur(localizer, photo):
    sharp = localizer.localize(photo(WALK[60]), 0)
    for frame in range(1, 5):
        result = localizer.localize(cv2.blur(photo(WALK[60 + frame]), (23, 1)), frame / 30)
        assert_at(result, WALK[60 + frame], "tracking", 0.02, 0.4)
    assert sharp.inliers > result.inliers > 110


def test_a_rolling_shutter(room, photo):
    camera = Camera(640, 480, 530, 530, 319.5, 239.5)
    localizer, heading = Localizer(room.map, camera), 0.0
    for frame, degrees_a_frame in enumerate([0, 2.5, 4, 5, 5, 5]):
        heading += degrees_a_frame
        # Each row is taken a little later in the turn than the one above it.
        shear = np.radians(0.9 * degrees_a_frame) * camera.fx / camera.height
        rows_later = np.array([[1, shear, -shear * camera.cy], [0, 1, 0]])
        image = cv2.warpAffine(photo(panned(START, heading), camera), rows_later, (640, 480))
        result = localizer.localize(image, frame / 30)
        assert_at(result, panned(START, heading), "tracking" if frame else "relocalized", 0.03, 1)
    assert result.inliers > 125


def test_exposure_that_changes_at_once(localizer, photo):
    localizer.localize(photo(WALK[60]), 0)
    for frame, (gain, bias) in enumerate([(0.2, 0), (1.2, -30), (0.3, 150)], start=1):
        image = np.clip(gain * photo(WALK[60 + frame]) + bias, 0, 255).astype(np.uint8)
        assert_at(localizer.localize(image, frame / 30), WALK[60 + frame], "tracking")


@pytest.mark.parametrize(
    "camera",
    [
        Camera(1920, 1440, 1900, 1900, 955, 725, CAMERA.distortion),
        Camera(256, 192, 200, 200, 128, 96),
        Camera(752, 480, 400, 398, 367, 248, (-0.28, 0.07, 2e-4, 2e-5, 0)),
    ],
    ids=["fine", "coarse", "wide"],
)
def test_another_lens_or_resolution_than_the_maps(room, photo, camera):
    localizer = Localizer(room.map, camera)
    distance = 0.008 if camera.fx < CAMERA.fx / 2 else 0.005  # its pixels are over twice as large
    for frame, step in enumerate([80, 82, 84]):
        result = localizer.localize(photo(WALK[step], camera), frame / 10)
        assert_at(result, WALK[step], "tracking" if frame else "relocalized", distance)
        assert result.inliers > (180 if frame < 2 else 90)  # an easy frame takes half the patches
