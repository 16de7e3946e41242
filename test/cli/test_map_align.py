import shutil

import numpy as np
import pytest
from helpers.bag_writing import MAP_FROM_ODOM, write_bag
from helpers.mapping import poses_of, shortened
from helpers.room_camera import CAMERA, WALK
from scipy.spatial.transform import Rotation

from p1ac_ros import Localizer, OrientedPointMap
from p1ac_ros.geometry.poses import invert
from p1ac_ros.io.trajectory import write_trajectory
from p1ac_ros.reports.alignment import Similarity

FAR = Similarity(Rotation.from_rotvec((1, -0.5, 2)).as_matrix(), np.array([5e5, 4e6, 30]), 7.0)


@pytest.fixture
def align(room, p1ac, tmp_path):
    def run(*arguments):
        done = p1ac("map", "align", room.map_file, "-o", tmp_path / "new.p1map", *arguments)
        assert (tmp_path / "new.p1map").exists() == (done.status == 0)
        done.map = None if done.status else OrientedPointMap.load(tmp_path / "new.p1map")
        return done

    return run


def test_a_bag_takes_the_map_into_its_frame(room, align, tmp_path):
    write_bag(tmp_path / "drive.bag", shortened(room.map_folder, tmp_path / "drive", 6))
    done = align(tmp_path / "drive.bag", "--keep-scale")
    assert "6 of 6 poses agree" in done.out
    expected = invert(MAP_FROM_ODOM) @ poses_of(room.map.views)
    np.testing.assert_allclose(poses_of(done.map.views), expected, atol=0.005)


def test_the_new_map_localizes_as_the_old_and_is_as_small(room, align, photo, localizer, tmp_path):
    for name, poses in (("a.txt", WALK), ("b.txt", FAR(np.array(WALK)))):
        write_trajectory(tmp_path / name, ((str(i), pose) for i, pose in enumerate(poses)))
    done = align("--trajectories", tmp_path / "a.txt", tmp_path / "b.txt")
    image = photo(WALK[60])
    old, new = (each.localize(image, 0) for each in (localizer, Localizer(done.map, CAMERA)))
    assert np.abs(new.map_from_camera - FAR(old.map_from_camera[None])).max() < 0.001 * FAR.scale
    assert new.inliers == pytest.approx(old.inliers, rel=0.05)
    assert (tmp_path / "new.p1map").stat().st_size < 1.02 * room.map_file.stat().st_size
    np.testing.assert_allclose(done.map.normals, room.map.normals @ FAR.rotation.T, atol=0.002)


def test_views_on_a_floor_plan(room, align, tmp_path):
    rows = ((v.name, *v.map_from_camera[:2, 3]) for v in room.map.views[::9])
    (tmp_path / "a.csv").write_text("".join(f"{n},{12 - 2 * y},{3 + 2 * x}\n" for n, x, y in rows))
    done = align("--positions", tmp_path / "a.csv")
    assert (
        "scale: 2 turn: 90.000 degrees about (0.0000, 0.0000, 1.0000) "
        "shift: (12.0000, 3.0000, 0.0000) m residuals: median 0.00, max 0.00 cm"
    ) in " ".join(done.out.split())
    x, y, z = 2 * room.map.positions.T
    np.testing.assert_allclose(done.map.positions.T, [12 - y, 3 + x, z], atol=1e-3)


def test_bad_input_names_its_cause_and_leaves_the_map(room, align, tmp_path):
    before, table, bare = room.map_file.read_bytes(), tmp_path / "a.txt", tmp_path / "bare"
    table.write_text("0 0 0 0\n1 0 1 0\n0 1 0 -1\n")
    shutil.copytree(room.map_folder / "rgb", bare)
    (tmp_path / "link").symlink_to(room.map_file)
    write_trajectory(tmp_path / "early.txt", [("1", WALK[0])])
    for arguments, cause in (
        ((), "exactly one"),
        ((bare, "--positions", table), "exactly one"),
        ((bare,), "has no poses"),
        (("--positions", table), "a.txt: the known positions are a mirror image"),
        (("--positions", table, "--scale", 2), "--scale does not apply"),
        (("--positions", table, "-o", tmp_path / "link"), "also an input"),
        (
            ("--trajectories", tmp_path / "early.txt", room.map_folder / "groundtruth.txt"),
            "same time",
        ),
    ):
        done = align(*arguments)
        assert (done.status, cause in done.err) == (2, True), done.err
    assert room.map_file.read_bytes() == before
