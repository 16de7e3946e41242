"""Refinement keeps a rig's views together, and takes the scale from a stereo pair."""

import numpy as np
import pytest
from helpers.driving import drifted
from helpers.mapping import poses_of
from scipy.spatial.transform import Rotation

from p1ac_ros.geometry.camera import fitted_to
from p1ac_ros.geometry.poses import invert, perturbed, rigid, rotation_angle
from p1ac_ros.mapping.adjustment import blocks
from p1ac_ros.mapping.adjustment.factor_graph import Bundle, Priors
from p1ac_ros.mapping.adjustment.mounts import ShotMounts
from p1ac_ros.mapping.adjustment.priors import Refinement
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.mapping.posed_image import Mounting, PosedImage
from p1ac_ros.simulation import walks
from p1ac_ros.support.arrays import unit_rows
from p1ac_ros.support.errors import InputError

CAMERA = fitted_to(walks.MAP_CAMERA, 320, 240)
TRUTH = np.array(walks.mapping_walk(30)[8:15])


def mount(x, yaw_deg=0):
    return rigid(Rotation.from_euler("y", yaw_deg, degrees=True).as_matrix(), (x, 0.05, 0))


def rig_images(room, rng, given, mounts):
    """One camera's views after the other's."""
    return [
        PosedImage(
            f"{k}/{shot}",
            CAMERA,
            pose @ own,
            lambda at=TRUTH[shot] @ own: walks.photograph(room.world, CAMERA, at, rng),
            mounting=Mounting(shot, own),
        )
        for k, own in enumerate(mounts)
        for shot, pose in enumerate(given)
    ]


def test_a_stereo_pair_makes_drifting_poses_in_another_unit_metric(room, rng, caplog):
    mounts, given = [mount(-0.1), mount(0.15, 5)], drifted(TRUTH, rng, creep_deg=8, noise=0.02)
    given[:, :3, 3] = TRUTH[0, :3, 3] + 3 * (given[:, :3, 3] - given[0, :3, 3])
    images = rig_images(room, rng, given, mounts)
    found = poses_of(build_map(images, refine=Refinement(drifts=True)).views)
    left, right = np.split(found, 2)
    assert np.allclose(invert(left) @ right, invert(mounts[0]) @ mounts[1])
    assert np.linalg.norm((left - TRUTH @ mounts[0])[:, :3, 3], axis=1).max() < 0.015
    assert np.degrees(rotation_angle(left, TRUTH @ mounts[0])).max() < 0.4
    assert "a unit of the poses is 0.3" in caplog.text


def test_cameras_that_share_a_centre_give_no_scale(room, rng):
    images = rig_images(room, rng, TRUTH[:2], [mount(0), mount(0, 30)])
    with pytest.raises(InputError, match="the rig gives no scale"):
        build_map(images, refine=Refinement(has_scale=False))


def test_rays_that_start_beside_their_pose_are_adjusted_in_blocks(rng, monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK", 4)
    points = rng.uniform((2, -2, 0), (3, 2, 2.8), (60, 3))
    shot, point = np.indices((len(TRUTH), len(points))).reshape(2, -1)
    offset = rng.normal(0, 0.3, (len(shot), 3)) * (point % 2)[:, None]
    arms = np.einsum("mji,mj->mi", TRUTH[shot, :3, :3], points[point] - TRUTH[shot, :3, 3]) - offset
    distance = np.linalg.norm(arms, axis=1)
    bundle = Bundle(points, shot, point, unit_rows(arms), 1e-3, distance, distance / 50, (), offset)
    poses = np.array([*(perturbed(p, rng.normal(0, 0.005, 6)) for p in TRUTH[:3]), *TRUTH[3:]])
    assert np.abs(blocks.adjusted_in_blocks(poses, Priors(), bundle) - TRUTH).max() < 1e-3


def test_views_are_paired_along_each_camera_and_across_those_that_overlap():
    """Cameras 0 and 1 are a stereo pair. The third looks back, and takes its images in between."""
    mounts = [mount(0), mount(0.2), mount(0, 180)] * 3
    shots = [0, 0, 1, 2, 2, 3, 4, 4, 5]
    rig = ShotMounts.of(list(map(Mounting, shots, mounts)))
    poses = rig.view_poses(np.array([rigid(np.eye(3), (0, 0, z)) for z in range(6)]))
    assert rig.stereo_pairs() == [(0, 1), (3, 4), (6, 7)]
    along, across = [(v, v + 3) for v in range(6)], [(0, 4), (1, 3), (3, 7), (4, 6)]
    assert rig.pairs_in_sequence(poses, (1,)) == sorted(along + across + rig.stereo_pairs())
    assert rig.are_consecutive(np.array([(0, 1), (2, 5), (2, 8)])).tolist() == [False, True, False]
