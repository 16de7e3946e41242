import dataclasses

import numpy as np
import pytest
from helpers.driving import drifted
from helpers.mapping import poses_of, roughened, surface_errors

from p1ac_ros.geometry.poses import rotation_angle
from p1ac_ros.io.posed_images import posed_images
from p1ac_ros.io.recording import open_recording
from p1ac_ros.mapping.adjustment import blocks
from p1ac_ros.mapping.adjustment.factor_graph import Bundle, Priors
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.support.arrays import unit_rows


@pytest.fixture(scope="module")
def images(room):
    return posed_images(open_recording(room.map_folder))[4:14]


def test_rough_poses_are_corrected_within_their_frame_and_scale(images, rng):
    rough = roughened(images, rng, turn_deg=1.8)
    built = build_map(rough, refine=True)
    found, truth = poses_of(built.views), poses_of(images)
    assert np.linalg.norm(poses_of(rough) - truth, axis=1)[:, 3].mean() > 0.04
    assert np.linalg.norm(found - truth, axis=1)[:, 3].max() < 0.005
    assert np.degrees(rotation_angle(found, truth)).max() < 0.1
    distances, angles_deg = surface_errors(built)
    assert len(distances) > 1500
    assert np.median(distances) < 0.015
    assert np.median(angles_deg) < 6


def test_drifting_poses_are_straightened_from_the_first(images, rng):
    truth = poses_of(images)
    poses = drifted(truth, rng, creep_deg=20, noise=0.01)
    rough = [dataclasses.replace(i, map_from_camera=p) for i, p in zip(images, poses, strict=True)]
    found = poses_of(build_map(rough, refine=True).views)
    assert np.linalg.norm(found - truth, axis=1)[:, 3].max() < 0.02
    assert np.degrees(rotation_angle(found, truth)).max() < 0.2


def test_blocks_of_a_large_map_are_adjusted_to_agree_with_the_rest(images, rng, monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK", 5)
    truth, points = poses_of(images), rng.uniform((2, -2, 0), (3, 2, 2.8), (100, 3))
    view, point = np.indices((len(truth), len(points))).reshape(2, -1)
    rays = unit_rows(
        np.einsum("mji,mj->mi", truth[view, :3, :3], points[point] - truth[view, :3, 3])
    )
    unknown = np.full(len(view), np.nan)
    poses = np.concatenate([poses_of(roughened(images, rng, 0.01, 0.2))[:5], truth[5:]])
    found = blocks.adjusted_in_blocks(
        poses, Priors(), Bundle(points, view, point, rays, 1e-3, unknown, unknown)
    )
    assert np.abs(poses - truth).max() > 0.01
    assert np.abs(found - truth).max() < 1e-3


def test_rough_poses_of_images_in_no_order_are_corrected_too(images, rng):
    shuffled = [images[number] for number in (0, 9, 1, 8, 2, 7, 3, 6, 4, 5)]
    found = poses_of(build_map(roughened(shuffled, rng), refine=True).views)
    assert np.linalg.norm(found - poses_of(shuffled), axis=1)[:, 3].max() < 0.005


def test_a_view_that_matches_nothing_keeps_its_pose_with_a_warning(images, caplog):
    blank = dataclasses.replace(images[3], read_image=lambda: np.zeros((480, 640), np.uint8))
    built = build_map([*images[:3], blank], refine=True)
    np.testing.assert_allclose(built.views[3].map_from_camera, blank.map_from_camera, atol=1e-9)
    assert "1 of 4 views share too few points" in caplog.text
    assert blank.name in caplog.text
