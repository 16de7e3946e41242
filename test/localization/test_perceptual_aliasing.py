"""Images that suggest a wrong pose."""

import dataclasses

import cv2
import numpy as np
import pytest
from helpers.room_camera import CAMERA, WALK, assert_at, assert_lost, panned

from p1ac_ros import Camera, Localizer
from p1ac_ros.geometry.poses import invert, rigid
from p1ac_ros.localization.verification.verifier import Verifier
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.maps.contents import Observations
from p1ac_ros.simulation import walks
from p1ac_ros.simulation.room import Room

NEXT_DOOR = rigid(np.eye(3), [20, 0, 0])


def test_a_third_of_the_image_moves_on_its_own(localizer, photo):
    localizer.localize(photo(WALK[60]), 0)
    for frame in range(1, 9):
        # The worst cover: it looks like the map, and slides away slowly.
        image = photo(WALK[60 + frame])
        image[:, :213] = photo(panned(WALK[60 + frame], 0.7 * frame))[:, :213]
        # Within a few pixels of its mapped place, it cannot be told from the scene.
        limits = (0.05, 2) if frame == 1 else (0.005, 0.1)
        assert_at(localizer.localize(image, frame / 30), WALK[60 + frame], "tracking", *limits)


def test_the_mask_hides_the_robots_own_body(room, photo):
    mask = np.ones((480, 640), bool)
    mask[200:] = False
    localizer = Localizer(room.map, CAMERA, mask=mask)
    body = photo(WALK[60])[200:]  # as if the map had been made with it in view
    for frame, step in enumerate(range(70, 76)):
        image = photo(WALK[step])
        image[200:] = body
        result = localizer.localize(image, frame / 30)
        assert_at(result, WALK[step], "tracking" if frame else "relocalized", 0.01, 0.2)


def wall_seen_from(texture, camera, tilt_deg):
    """The image, pose and depth of a camera that frames the wall z = 0, at 100 texels a metre."""
    pose = panned(np.eye(4), tilt_deg) @ rigid(np.eye(3), [0, 0, -camera.fx / 110])
    from_texels = [
        [0.01, 0, -0.005 * texture.shape[1]],
        [0, 0.01, -0.005 * texture.shape[0]],
        [0, 0, 1],
    ]
    homography = camera.matrix @ invert(pose)[:3, [0, 1, 3]] @ from_texels
    rays_x = (np.arange(640) - camera.cx) / camera.fx
    depth = np.tile(-pose[2, 3] / (pose[2, 0] * rays_x + pose[2, 2]), (480, 1))
    return cv2.warpPerspective(texture, homography, (640, 480)), pose, depth.astype(np.float32)


@pytest.mark.parametrize(
    ("focal_px", "is_ambiguous"), [(700, False), (8000, False), (20_000, True)]
)
def test_a_flat_wall(photo, rng, focal_px, is_ambiguous):
    texture = np.full((480, 640), 128, np.uint8)
    poster = np.s_[190:290, 260:380] if is_ambiguous else np.s_[:]
    texture[poster] = cv2.cvtColor(photo(WALK[90]), cv2.COLOR_BGR2GRAY)[poster]
    camera = Camera(640, 480, focal_px, focal_px, 319.5, 239.5)
    image, pose, depth = wall_seen_from(texture, camera, 0)
    wall = build_map([PosedImage("wall", camera, pose, lambda: image, lambda: depth)])
    for tilt_deg in (-25, -18, 18, 25):
        query, truth, _ = wall_seen_from(texture, camera, tilt_deg)
        noisy = np.clip(query + rng.normal(0, 6, query.shape), 0, 255).astype(np.uint8)
        result = Localizer(wall, camera).localize(noisy, 0)
        if is_ambiguous:
            assert_lost(result, "two poses fit" if abs(tilt_deg) > 20 else "")  # or none is fixed
        else:
            assert_at(result, truth, "relocalized", 0.005 * focal_px / 110, 0.3)


@pytest.fixture(scope="module")
def identical_rooms(room):
    first, seen = room.map, room.map.observations
    views = [
        dataclasses.replace(v, map_from_camera=NEXT_DOOR @ v.map_from_camera) for v in first.views
    ]
    return dataclasses.replace(
        first,
        views=(*first.views, *views),
        positions=np.vstack([first.positions, first.positions + NEXT_DOOR[:3, 3]]),
        normals=np.vstack([first.normals] * 2),
        observations=Observations(
            np.concatenate([seen.view, seen.view + len(views)]),
            np.concatenate([seen.point, seen.point + len(first.positions)]),
            *(np.concatenate([values] * 2) for values in (seen.pixel, seen.frame, seen.descriptor)),
        ),
    )


def test_two_rooms_that_look_alike_give_no_pose(identical_rooms, photo):
    for step in (0, 60, 120):
        assert_lost(Localizer(identical_rooms, CAMERA).localize(photo(WALK[step]), 0), "two places")


def test_a_hint_tells_them_apart(identical_rooms, photo):
    localizer = Localizer(identical_rooms, CAMERA)
    localizer.reset(near=NEXT_DOOR @ WALK[0])
    assert_lost(localizer.localize(np.zeros((480, 640), np.uint8), 0))
    assert_at(localizer.localize(photo(WALK[60]), 1), NEXT_DOOR @ WALK[60], "relocalized")
    assert_at(localizer.localize(photo(WALK[61]), 2), NEXT_DOOR @ WALK[61], "tracking")


def test_a_hint_breaks_the_tie_when_no_search_convinces(identical_rooms, photo, monkeypatch):
    monkeypatch.setattr(Verifier, "is_conclusive", lambda *_: False)
    localizer, image = Localizer(identical_rooms, CAMERA), photo(WALK[60])
    for pose in (WALK[60], NEXT_DOOR @ WALK[60]):
        localizer.reset(near=pose)
        assert_at(localizer.localize(image, 0), pose, "relocalized")
    localizer.reset(near=WALK[60], radius=1000)
    assert_lost(localizer.localize(image, 0), "two places")


def test_a_wrong_hint_does_no_harm(localizer, photo):
    localizer.reset(near=walks.mapping_walk()[0], radius=0.1)
    assert_at(localizer.localize(photo(WALK[179]), 0), WALK[179], "relocalized")


def test_a_picture_of_the_map_in_another_place_gives_no_pose(localizer, photo, rng):
    image = walks.photograph(Room(seed=1), CAMERA, WALK[0], rng)
    image[125:355, 165:475] = photo(WALK[90])[125:355, 165:475]
    assert_lost(localizer.localize(image, 0), "only a part")


def test_a_long_step_is_not_left_to_tracking(localizer, photo):
    poses = [WALK[60] @ rigid(np.eye(3), [side, 0, 0]) for side in (-0.4, -0.3, 0.5)]
    states = ("relocalized", "tracking", "relocalized")
    for frame, (pose, state) in enumerate(zip(poses, states, strict=True)):
        assert_at(localizer.localize(photo(pose), frame, odom_from_camera=pose), pose, state)
