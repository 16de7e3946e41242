"""Maps from a robot's own drive, and their extension by later ones."""

import dataclasses

import numpy as np
import pytest
from helpers.bag_writing import Messages
from helpers.drives import driven, wheel_odometry
from helpers.driving import depth_image, frame_numbers, write_drive
from helpers.mapping import poses_of, shortened
from scipy.spatial.transform import Rotation

from p1ac_ros import OrientedPointMap
from p1ac_ros.geometry.poses import invert, rigid, rotation_angle
from p1ac_ros.io.posed_images import posed_images
from p1ac_ros.io.recording import open_recording
from p1ac_ros.mapping.extension.comparison import are_contradicted
from p1ac_ros.maps.editing import with_views
from p1ac_ros.simulation.building import BASE_FROM_CAMERA, Building
from p1ac_ros.support.progress import silently

BASE = driven([(1.2, 1.2), (3.2, 1.8), (2.6, 3.0)], step=0.2, turn=0.2)
TRUTH = BASE @ BASE_FROM_CAMERA


@pytest.fixture(scope="module")
def building():
    return Building()


@pytest.fixture(scope="module")
def images(building):
    return [building.photograph(pose, np.random.default_rng(0)) for pose in TRUTH]


@pytest.fixture
def build(p1ac, images, tmp_path):
    def run(odometry, *options, extra=lambda *_: ()):
        bag = write_drive(tmp_path / "drive.mcap", images, odometry, extra)
        done = p1ac("map", "build", bag, "-o", tmp_path / "map", *options)
        assert done.status == 0, done.err
        built = OrientedPointMap.load(tmp_path / "map")
        return done.out, BASE[0] @ poses_of(built.views), TRUTH[frame_numbers(built.views)]

    return run


def test_wheel_odometry_is_refined_unasked_and_the_floor_stays_level(build, rng):
    odometry = wheel_odometry(BASE, rng, creep=np.radians(4), noise=0.01)
    assert np.degrees(rotation_angle(BASE[0] @ odometry[-1], BASE[-1])) > 10
    odometry[13:] = invert(odometry[12]) @ odometry[13:]  # a reset
    out, found, truth = build(odometry)
    assert "since the poses are odometry" in out
    assert np.linalg.norm((found - truth)[:, :3, 3], axis=1).max() < 0.04
    assert np.degrees(rotation_angle(found, truth)).max() < 0.6
    assert np.ptp(found[:, 2, 3]) < 0.01


def test_no_refine_keeps_the_poses(build):
    out, found, truth = build(invert(BASE[0]) @ BASE, "--no-refine")
    assert "refinement" not in out
    np.testing.assert_allclose(found, truth, atol=1e-9)


def test_an_imu_levels_a_tilted_frame_and_depth_gives_the_scale(build):
    tilt = rigid(Rotation.from_rotvec((0.2, -0.1, 0)).as_matrix(), 0)
    odometry = tilt @ invert(BASE[0]) @ BASE
    odometry[:, :3, 3] *= 1.08

    def extra(messages: Messages, number, stamp_ns):
        depth = depth_image(TRUTH[number])
        yield "/camera/depth/image", messages.raw(stamp_ns, "32FC1", depth)
        yield "/imu", messages.imu(stamp_ns, "base_link", (0, 0, 9.81))

    _, found, truth = build(odometry, extra=extra)
    assert np.degrees(np.abs(found[:, 2, :3] - truth[:, 2, :3])).max() < 0.3
    lengths = [np.linalg.norm(each[-1, :3, 3] - each[0, :3, 3]) for each in (found, truth)]
    assert lengths[0] == pytest.approx(lengths[1], rel=0.01)


@pytest.fixture(scope="module")
def corner(room, tmp_path_factory):
    """The room's map, with only its first views."""
    path = tmp_path_factory.mktemp("corner") / "corner.p1map"
    with_views(room.map, np.arange(len(room.map.views)) < 4).save(path)
    return path


def test_footage_without_poses_extends_a_map_once(room, corner, p1ac, tmp_path):
    walk, before = shortened(room.map_folder, tmp_path / "walk", 14), corner.read_bytes()
    truth = {i.name: i.map_from_camera for i in posed_images(open_recording(walk))}
    (walk / "groundtruth.txt").write_text("not read")
    assert p1ac("map", "extend", corner, walk, "-o", tmp_path / "once").status == 0
    old, new = OrientedPointMap.load(corner), OrientedPointMap.load(tmp_path / "once")
    assert corner.read_bytes() == before
    np.testing.assert_array_equal(poses_of(new.views[:4]), poses_of(old.views))
    np.testing.assert_array_equal(new.positions[: len(old.positions)], old.positions)
    assert new.views[-1].name == list(truth)[-1]
    assert len({view.name for view in new.views}) == len(new.views)
    for view in new.views:
        assert np.linalg.norm((view.map_from_camera - truth[view.name])[:3, 3]) < 0.02
    again = p1ac(
        "map",
        "extend",
        tmp_path / "once",
        shortened(walk, tmp_path / "again", 9),
        "-o",
        tmp_path / "twice",
    )
    assert "added:        0 views" in again.out


def test_another_place_is_refused_and_the_map_is_not_overwritten(corner, images, p1ac, tmp_path):
    bag = write_drive(tmp_path / "drive.mcap", [~image for image in images[:2]], BASE[:2])
    for output, cause in ((tmp_path / "new", "shows another place"), (corner, "also an input")):
        done = p1ac("map", "extend", corner, bag, "-o", output)
        assert (done.status, cause in done.err) == (2, True)
    assert not (tmp_path / "new").exists()


def test_only_views_of_surfaces_that_have_moved_are_contradicted(room):
    assert not are_contradicted(room.map, room.map, silently).any()
    centre, seen = room.map.views[0].map_from_camera[:3, 3], room.map.observations
    positions, first = room.map.positions.copy(), seen.point[seen.view == 0]
    positions[first] = centre + 0.7 * (positions[first] - centre)
    visit = dataclasses.replace(room.map, positions=positions)
    verdicts = are_contradicted(room.map, visit, silently)
    assert verdicts[0]
    assert not verdicts[8:].any()
