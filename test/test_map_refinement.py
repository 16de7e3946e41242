import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from test_map_building import surface_errors

from p1ac_ros.geometry.poses import rigid, rotation_angle
from p1ac_ros.io.posed_images import posed_images
from p1ac_ros.io.recording import open_recording
from p1ac_ros.maps.builder import build_map


def poses_of(views):
    return np.array([view.map_from_camera for view in views])


def roughened(images, rng, shift=0.04, turn_deg=0.8):
    """With errors that no change of frame or scale would lessen."""
    centres = poses_of(images)[:, :3, 3]
    arms = centres - centres.mean(axis=0)
    motions = [np.tile(axis, (len(arms), 1)) for axis in np.eye(3)]
    motions += [arms, *(np.cross(axis, arms) for axis in np.eye(3))]
    motions = np.reshape(motions, (7, -1)).T
    shifts = rng.normal(0, shift, centres.size)
    shifts = (shifts - motions @ np.linalg.lstsq(motions, shifts, rcond=None)[0]).reshape(-1, 3)
    turns = rng.normal(0, np.radians(turn_deg), centres.shape)
    turns = Rotation.from_rotvec(turns - turns.mean(axis=0)).as_matrix()
    return [
        dataclasses.replace(image, map_from_camera=rigid(turn @ image.map_from_camera[:3, :3], at))
        for image, turn, at in zip(images, turns, centres + shifts, strict=True)
    ]


@pytest.fixture(scope="module")
def images(room):
    return posed_images(open_recording(room.map_folder))[4:14]


def test_rough_poses_are_corrected_within_their_frame_and_scale(images, rng):
    rough = roughened(images, rng)
    built = build_map(rough, refine=True)
    found, truth = poses_of(built.views), poses_of(images)
    assert np.linalg.norm(poses_of(rough) - truth, axis=1)[:, 3].mean() > 0.04
    assert np.linalg.norm(found - truth, axis=1)[:, 3].max() < 0.005
    assert np.degrees(rotation_angle(found, truth)).max() < 0.1
    distances, angles_deg = surface_errors(built)
    assert len(distances) > 1500
    assert np.median(distances) < 0.015
    assert np.median(angles_deg) < 6


def test_a_view_that_matches_nothing_keeps_its_pose_with_a_warning(images, caplog):
    blank = dataclasses.replace(images[3], read_image=lambda: np.zeros((480, 640), np.uint8))
    built = build_map([*images[:3], blank], refine=True)
    np.testing.assert_allclose(built.views[3].map_from_camera, blank.map_from_camera, atol=1e-9)
    assert "1 of 4 views share too few points" in caplog.text
    assert blank.name in caplog.text
