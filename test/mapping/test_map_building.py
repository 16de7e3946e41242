import dataclasses
import shutil

import cv2
import numpy as np
import pytest
from helpers.mapping import surface_errors

from p1ac_ros import InputError
from p1ac_ros.io.images.depth_images import DEPTH_UNITS_PER_METRE
from p1ac_ros.io.posed_images import map_of_recording, posed_images
from p1ac_ros.io.recording import open_recording
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.mapping.triangulation.pairs import choose_pairs
from p1ac_ros.simulation import walks


def test_triangulated_points_lie_on_the_surfaces_with_their_normals(room):
    distances, angles_deg = surface_errors(room.map)
    assert len(distances) > 3000
    assert np.median(distances) < 0.01
    assert np.mean(distances > 0.1) < 0.06
    assert np.median(angles_deg) < 5


def test_one_view_with_depth_and_distortion_makes_a_map(room, tmp_path):
    camera, pose = walks.QUERY_CAMERA, walks.mapping_walk()[10]
    walks.record(tmp_path, room.world, camera, [pose])
    depth = np.rint(room.world.render(camera, pose)[1] * DEPTH_UNITS_PER_METRE).astype(np.uint16)
    depth[:, :100] = 0
    cv2.imwrite(str(tmp_path / "depth.png"), depth)
    (tmp_path / "depth.txt").write_text("1000.01 depth.png\n")
    built = map_of_recording(open_recording(tmp_path))
    distances, angles_deg = surface_errors(built)
    assert len(distances) > 800
    assert built.observations.pixel[:, 0].min() > 98
    assert np.percentile(distances, 95) < 0.005
    assert np.median(angles_deg) < 3


def test_views_from_one_place_give_a_clear_error(room):
    first = posed_images(open_recording(room.map_folder))[0]
    with pytest.raises(InputError, match="no point could be triangulated"):
        build_map([first, first])


def test_a_blank_view_among_others_does_no_harm(room):
    images = posed_images(open_recording(room.map_folder))[:4]
    images[1] = dataclasses.replace(images[1], read_image=lambda: np.zeros((480, 640), np.uint8))
    assert set(build_map(images).observations.view) == {0, 2, 3}


def test_images_without_a_pose_are_left_out_with_a_warning(room, tmp_path, caplog):
    folder = shutil.copytree(room.map_folder, tmp_path / "map")
    lines = (folder / "groundtruth.txt").read_text().splitlines()
    (folder / "groundtruth.txt").write_text("\n".join(lines[:-3]))
    assert len(posed_images(open_recording(folder))) == 17
    assert "3 images have no pose" in caplog.text


def test_dense_video_is_paired_at_long_baselines_too():
    poses = np.tile(np.eye(4), (200, 1, 1))
    poses[:, 0, 3] = np.arange(200) * 0.005
    angles = np.arange(200) * 0.005
    pairs = choose_pairs(poses, np.column_stack([np.cos(angles), np.sin(angles)]))
    steps = {second - first for first, second in pairs if first == 100}
    assert min(steps) == 1
    assert max(steps) >= 10
