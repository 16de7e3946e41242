"""The grid of the building's first room, against its true shape."""

import dataclasses

import cv2
import numpy as np
import pytest
import yaml
from helpers.drives import driven
from helpers.driving import depth_image, write_drive
from helpers.grids import read_free, shares

from p1ac_ros.geometry.poses import from_quaternion
from p1ac_ros.mapping.builder import build_map
from p1ac_ros.mapping.grid.occupancy import FREE, Fan
from p1ac_ros.mapping.grid.site import floor_height, grid_of
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.reports.alignment import Similarity
from p1ac_ros.reports.registration.fit import moved_map
from p1ac_ros.simulation.building import BASE_FROM_CAMERA, CAMERA, FIXTURES, Building

BASE = driven([(0.8, 1.0), (3.0, 1.5), (3.2, 3.0), (1.0, 3.0)], step=0.3, turn=0.4)
TRUTH = BASE @ BASE_FROM_CAMERA
#: Upside down, behind the axle.
BASE_FROM_LASER = from_quaternion((-0.1, 0, 0.2), (1, 0, 0, 0))


def are_free(x, y):
    inside = [(x > a[0]) & (x < b[0]) & (y > a[1]) & (y < b[1]) for a, b in FIXTURES]
    return inside[0] & ~np.any(inside[1:], axis=0)


@pytest.fixture(scope="module")
def building():
    return Building()


@pytest.fixture(scope="module")
def images(building):
    rng = np.random.default_rng(0)
    return [building.photograph(pose, rng) for pose in TRUTH]


@pytest.fixture(scope="module")
def site(images):
    posed = zip(TRUTH, images, strict=True)
    return build_map([PosedImage("a", CAMERA, pose, lambda i=i: i) for pose, i in posed])


@pytest.fixture
def grid(site, p1ac, tmp_path):
    def run(*arguments, of=site):
        of.save(tmp_path / "map")
        return p1ac("map", "grid", tmp_path / "map", *arguments, "-o", tmp_path / "a: b.yaml")

    return run


def assert_free(tmp_path, floor, solid):
    y, x = -2 + 0.02 * (np.indices((500, 700)) + 0.5)
    true = are_free(x, y), np.array([-2, -2]), 0.02
    found = shares(read_free(tmp_path / "a: b.yaml"), true, TRUTH[:, :2, 3])
    assert found[0] > floor
    assert found[1] <= solid


@pytest.mark.parametrize("resolution", [0.05, 0.1])
def test_the_images_alone_free_the_floor_and_nothing_solid(grid, tmp_path, resolution):
    assert grid("--resolution", resolution).status == 0
    assert_free(tmp_path, 0.6, 0.002)
    fields = yaml.safe_load((tmp_path / "a: b.yaml").read_text())
    assert (fields["resolution"], fields["negate"], len(fields["origin"])) == (resolution, 0, 3)
    picture = cv2.imread(str(tmp_path / fields["image"]), cv2.IMREAD_UNCHANGED)
    assert np.unique(picture).tolist() == [0, 205, 254]
    assert fields["free_thresh"] < 50 / 255 < fields["occupied_thresh"]


def test_a_laser_frees_what_is_behind_the_camera_too(grid, images, tmp_path):
    def scans(messages, number, stamp_ns):
        yield "/tf_static", messages.transform(0, "base_link", "laser", BASE_FROM_LASER)
        pose, angles = BASE[number] @ BASE_FROM_LASER, np.radians(np.arange(-180, 180))
        ways, lengths = pose[:2, :2] @ [np.cos(angles), np.sin(angles)], np.arange(0, 12, 0.01)
        ranges = lengths[are_free(*pose[:2, 3, None, None] + ways[..., None] * lengths).argmin(1)]
        ranges[::40] = np.nan
        yield (
            "/scan",
            messages.scan(stamp_ns, "laser", angles, np.where(ranges > 4, np.inf, ranges), 4.0),
        )

    done = grid(write_drive(tmp_path / "drive.mcap", images, BASE, scans))
    assert done.status == 0, done.err
    assert_free(tmp_path, 0.9, 0)  # the rest is behind a wall


def test_depth_images_free_the_floor_but_not_a_drop(grid, images, tmp_path):
    def depths(messages, number, stamp_ns):
        pose = TRUTH[number]
        depth = depth_image(pose)
        v, u = np.indices(depth.shape)
        rays = np.dstack([(u - CAMERA.cx) / CAMERA.fx, (v - CAMERA.cy) / CAMERA.fy, 1 + 0 * u])
        points = (rays * depth[..., None]) @ pose[:3, :3].T + pose[:3, 3]
        is_pit = np.linalg.norm(points - (4.2, 2.2, 0), axis=2) < 0.3
        yield "/depth", messages.raw(stamp_ns, "32FC1", np.where(is_pit, 1.4 * depth, depth))

    done = grid(write_drive(tmp_path / "drive.mcap", images, BASE, depths))
    assert done.status == 0, done.err
    assert_free(tmp_path, 0.6, 0)
    is_free, origin, side = read_free(tmp_path / "a: b.yaml")
    pit, before = ((((x, 2.2) - origin) // side).astype(int) for x in (4.2, 3.6))
    assert (is_free[pit[1], pit[0]], is_free[before[1], before[0]]) == (False, True)


@pytest.mark.parametrize(("top", "is_free"), [(0.8, True), (1.2, False)])
def test_a_table_top_is_in_the_way_of_a_robot_that_is_higher(site, rng, top, is_free):
    positions, sure = site.positions.copy(), np.argsort(np.bincount(site.observations.point))[-60:]
    positions[sure] = rng.uniform((1.9, 2.1, 1), (2.1, 2.3, 1), (60, 3))
    fan = Fan.of(np.array([1.5, 2.0]), np.arange(0, 6.3, 0.1), np.ones(63), np.zeros(63, bool))
    found = grid_of(dataclasses.replace(site, positions=positions), [fan] * 3, top, 0.1)
    column, row = (((2.02, 2.22) - found.origin) // 0.1).astype(int)
    assert (found.cells[row, column] == FREE) == is_free


def test_the_floor_is_found_at_any_height_and_a_tilted_one_is_refused(site, grid, tmp_path):
    lower = moved_map(site, Similarity(np.eye(3), np.array([0, 0, -5.0]), 1.0))
    assert floor_height(lower) == pytest.approx(-5, abs=0.01)
    for sine in (0.04, 0.7):
        turn = from_quaternion((0, 0, 0), (sine, 0, 0, np.sqrt(1 - sine**2)))[:3, :3]
        done = grid(of=moved_map(site, Similarity(turn, np.zeros(3), 1.0)))
        assert (done.status, "has no level floor" in done.err) == (2, True)
    assert [file.name for file in tmp_path.iterdir()] == ["map"]


def test_bad_arguments_are_named(grid, images, p1ac, tmp_path):
    assert "no LaserScan" in grid(write_drive(tmp_path / "drive.mcap", images[:2], BASE[:2])).err
    assert "--scan-topic" in grid("--scan-topic", "/scan").err
    assert "too large" in grid("--resolution", 1e-4).err
    assert (
        "must end in .yaml" in p1ac("map", "grid", tmp_path / "map", "-o", tmp_path / "a.png").err
    )
