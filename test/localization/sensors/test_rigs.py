"""Three cameras that differ in lens and size and do not overlap, in the rendered room."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers.room_camera import assert_at, assert_lost

from p1ac_ros import Camera, InputError, Rig, RigLocalizer
from p1ac_ros.geometry.poses import perturbed, pose_error
from p1ac_ros.localization.result import inlier_features_of
from p1ac_ros.reports.scoring import holds_truth
from p1ac_ros.simulation import walks
from p1ac_ros.simulation.errand import planar_pose

RIG = Rig(
    [
        Camera(320, 240, 330, 330, 159.5, 119.5),
        Camera(360, 240, 380, 379, 183, 117, (-0.1, 0.02, 0, 0)),
        Camera(320, 320, 350, 350, 160, 160, (0.02, 0, 0, 0), "equidistant"),
    ],
    [walks.looking((0.1, y, 1.4), yaw, 10, 0) for y, yaw in ((-0.15, -55), (0.0, 0), (0.15, 55))],
    ["right", "front", "left"],
)
POSES = [planar_pose(0.01 * k, -0.1, 0.65 + 0.004 * k) for k in range(12)]
CLOSE = 0.02, 0.4


@pytest.fixture(scope="module")
def frames(room):
    rng, cameras = (
        np.random.default_rng(0),
        list(zip(RIG.cameras, RIG.rig_from_cameras, strict=True)),
    )
    return [[walks.photograph(room.world, c, pose @ m, rng) for c, m in cameras] for pose in POSES]


def cameras_of(result):
    return set(inlier_features_of(result).camera.tolist())


def knocked(camera, degrees, count=3):
    poses = list(RIG.rig_from_cameras[:count])
    poses[camera] = perturbed(poses[camera], np.radians([0, 0, 0, degrees, 0, 0]))
    return Rig(RIG.cameras[:count], poses, RIG.names[:count])


def test_all_cameras_share_one_fix(room, frames):
    localizer = RigLocalizer(room.map, RIG)
    for k in range(4):
        result = localizer.localize(frames[k], k / 15)
        assert_at(result, POSES[k], "tracking" if k else "relocalized")
        assert holds_truth(result.map_from_rig, result.covariance, POSES[k])
        assert pose_error(result.continuous.map_from_rig, POSES[k])[0] < 0.005
        assert (cameras_of(result), result.warnings) == ({0, 1, 2}, ())


@pytest.mark.parametrize(
    "cover",
    [np.zeros_like, lambda image: image[::-1].copy(), lambda _: None],
    ids=["black", "textured", "silent"],
)
def test_any_one_camera_keeps_the_fix(room, frames, cover):
    localizer = RigLocalizer(room.map, RIG)
    for k in range(9):
        images = [image if own == k // 3 else cover(image) for own, image in enumerate(frames[k])]
        result = localizer.localize(images, k / 15)
        assert_at(result, POSES[k], "tracking" if k % 3 else result.state, *CLOSE)
        assert (cameras_of(result), result.warnings) == ({k // 3}, ())


def test_unsynchronized_cameras_are_each_tracked_though_one_is_covered(room, frames):
    localizer = RigLocalizer(room.map, RIG)
    for k, images in enumerate(frames):
        shown = [*images[:2], np.zeros_like(images[2])]
        result = localizer.localize(
            [i if own == k % 3 else None for own, i in enumerate(shown)], k / 45
        )
        if k % 3 == 2:
            assert_lost(result, "another camera sees")
        else:
            assert_at(result, POSES[k], "tracking" if k > 2 else "relocalized", *CLOSE)
    assert_lost(localizer.localize([None] * 3, 0.3), "no camera")


@pytest.mark.parametrize(("camera", "degrees", "count"), [(0, 3, 3), (1, 40, 3), (1, 8, 2)])
def test_a_wrong_mounting_is_named_and_left_out(room, frames, camera, degrees, count):
    localizer = RigLocalizer(room.map, knocked(camera, degrees, count))
    for k in range(3):
        result = localizer.localize(frames[k][:count], k / 15)
        assert_at(result, POSES[k], "tracking" if k else "relocalized", *CLOSE)
        assert cameras_of(result) == set(range(count)) - {camera}
    (warning,) = result.warnings
    assert f"mounting of {RIG.names[camera]}" in warning
    assert float(warning.split("it is ")[1].split()[0]) == pytest.approx(degrees, abs=0.3)
    assert ("either may be wrong" in warning) == (count == 2)
    alone = [image if own == camera else None for own, image in enumerate(frames[3][:count])]
    assert_lost(localizer.localize(alone, 0.2))


def test_of_two_cameras_the_knocked_one_is_left_out_until_it_is_put_back(room, frames, photo):
    localizer = RigLocalizer(room.map, knocked(0, 0, 2))
    bent = photo(POSES[0] @ knocked(0, 4).rig_from_cameras[0], RIG.cameras[0])
    results = [
        localizer.localize([bent if 3 <= k < 6 else frames[0][0], frames[0][1]], k / 15)
        for k in range(24)
    ]
    assert all(pose_error(result.map_from_rig, POSES[0])[0] < 0.02 for result in results)
    assert "mounting of right" in results[3].warnings[0]
    assert (cameras_of(results[-1]), results[-1].warnings) == ({0, 1}, ())


@pytest.mark.parametrize("budget", [None, math.inf])
def test_two_cameras_that_see_different_places_give_no_pose(room, frames, photo, budget):
    elsewhere = photo(walks.looking((-1.2, -1.2, 1.4), 20, 10, 0), RIG.cameras[1])
    localizer = RigLocalizer(room.map, knocked(0, 0, 2))
    for k in range(3):
        assert_lost(localizer.localize([frames[0][0], elsewhere], k / 15, budget=budget))
    assert localizer.localize(frames[0][:2], 0.3).state == "relocalized"


def test_a_wrong_mounting_of_unsynchronized_cameras_is_not_taken_for_a_turn(room, frames):
    localizer = RigLocalizer(room.map, knocked(1, 4, 2))
    for k in range(8):
        first = localizer.localize([frames[0][0], None], k / 30)
        second = localizer.localize([None, frames[0][1]], k / 30 + 0.01)
    assert pose_error(first.map_from_rig, POSES[0])[0] < 0.02
    assert_lost(second, "no camera")
    localizer.reset()
    assert localizer.localize([None, frames[0][1]], 1).state == "relocalized"


def test_one_cameras_wrong_lens_is_corrected(room, frames):
    zoomed = replace(RIG.cameras[1], fx=410, fy=409)
    localizer = RigLocalizer(
        room.map, replace(RIG, cameras=[RIG.cameras[0], zoomed, RIG.cameras[2]])
    )
    results = [localizer.localize(frames[k], k / 15) for k in range(4)]
    assert_at(results[-1], POSES[3], "tracking", *CLOSE)
    assert cameras_of(results[-1]) == {0, 1, 2}
    (warning,) = results[-1].warnings
    assert "images of front: its focal length" in warning


def test_bad_input_names_its_cause(room, frames):
    localizer = RigLocalizer(room.map, RIG)
    with pytest.raises(InputError, match="images must be a list of 3"):
        localizer.localize(frames[0][:2], 0)
    with pytest.raises(InputError, match="front: the image is 320x240"):
        localizer.localize([frames[0][0]] * 3, 0)
    with pytest.raises(InputError, match="the mask of left: the image is"):
        RigLocalizer(room.map, RIG, masks=[None, None, np.ones((5, 5), np.uint8)])
    with pytest.raises(InputError, match="3 cameras, but 2 poses"):
        Rig(RIG.cameras, RIG.rig_from_cameras[:2])
    with pytest.raises(InputError, match="the pose of cam0 in the rig is not a rotation"):
        Rig(RIG.cameras[:1], [2 * np.eye(4)])
