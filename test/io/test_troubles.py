"""Two real frames in each of the forms that cameras and tools give them."""

import numpy as np
import pytest

from p1ac_ros.io.trajectory import read_trajectory

ARGUMENTS = {
    "nv12": "bag",
    "infrared_16uc1": "bag --image-topic /camera/image_raw",
    "mono16_hot_pixel": "bag",
    "power_loss": "bag",
    "skew": "images --camera camera.yaml",
    "orb_slam": "images --camera camera.yaml",
    "opencv_xml": "images --camera camera.xml",
    "exif": "images --camera camera.yaml",
    "euroc": ".",
}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_both_poses_are_right(scenes, scene_map, p1ac, tmp_path, monkeypatch, name):
    scene_map("fountain").save(tmp_path / "map")
    monkeypatch.chdir(scenes.parent / "samples/troubles" / name)
    options = ("--map", tmp_path / "map", "-o", tmp_path / "poses.txt")
    assert p1ac("localize", *ARGUMENTS[name].split(), *options).status == 0
    found = read_trajectory(tmp_path / "poses.txt").map_from_camera
    truth = read_trajectory(scenes / "fountain/query/groundtruth.txt").map_from_camera[:2]
    assert len(found) == 2
    assert np.linalg.norm((found - truth)[:, :3, 3], axis=1).max() < 0.1
