"""Fisheye and rational cameras in the rendered room."""

import numpy as np
import pytest
from helpers.bag_writing import write_bag
from helpers.room_camera import WALK, assert_at

from p1ac_ros import Camera, Localizer, OrientedPointMap
from p1ac_ros.geometry.poses import invert, transform
from p1ac_ros.io.layouts.layout import CameraChoice
from p1ac_ros.io.sources import open_source
from p1ac_ros.localization.result import inlier_features_of
from p1ac_ros.simulation import building, walks

# The corners of the first lie past 90 degrees.
FISHEYE = Camera(512, 512, 191.0, 191.0, 255.0, 257.0, (0.02, -0.01, 2e-3, -2e-4), "equidistant")
RATIONAL = Camera(
    512,
    384,
    265.0,
    264.0,
    257.0,
    190.0,
    (2.1, 0.6, 4e-4, -2e-4, 0.01, 2.45, 1.25, 0.1),
    "rational_polynomial",
)

each_lens = pytest.mark.parametrize("camera", [FISHEYE, RATIONAL], ids=lambda camera: camera.model)


@each_lens
def test_a_wide_camera_localizes_in_a_pinhole_map(room, photo, camera):
    localizer = Localizer(room.map, camera)
    for i, pose in enumerate(WALK[80:88:2]):
        result = localizer.localize(photo(pose, camera), i / 15)
        assert_at(result, pose, "tracking" if i else "relocalized", 0.008)


@pytest.mark.parametrize("camera", [building.FISHEYE, building.PANORAMA], ids=lambda c: c.model)
def test_inliers_come_from_beyond_90_degrees(room, photo, camera):
    localizer = Localizer(room.map, camera)
    for i, yaw in enumerate((-50, -54)):  # the mapped walls are beside and behind it
        pose = walks.looking((0.2, -0.1 + 0.03 * i, 1.4), yaw, 0, 0)
        result = localizer.localize(photo(pose, camera), i / 15)
        assert_at(result, pose, "tracking" if i else "relocalized", 0.01, 0.2)
        depths = transform(invert(pose), inlier_features_of(result).position)[:, 2]
        assert np.count_nonzero(depths < 0) > 20


@each_lens
def test_another_camera_localizes_in_a_map_of_wide_views(room, photo, p1ac, tmp_path, camera):
    walks.record(tmp_path, room.world, camera, walks.mapping_walk()[4:13:2])
    assert p1ac("map", "build", tmp_path, "-o", tmp_path / "wide.p1map").status == 0
    built = OrientedPointMap.load(tmp_path / "wide.p1map")
    assert {view.camera for view in built.views} == {camera}
    result = Localizer(built, walks.QUERY_CAMERA).localize(photo(WALK[80]), 0)
    assert_at(result, WALK[80], "relocalized", 0.01, 0.2)


@each_lens
def test_a_bags_camera_info_carries_the_lens(room, tmp_path, camera):
    walks.record(tmp_path / "walk", room.world, camera, WALK[:1])
    bag = write_bag(tmp_path / "bag.mcap", tmp_path / "walk")
    assert open_source(bag, CameraChoice()).camera == camera
