import dataclasses

import numpy as np
import pytest

from p1ac_ros.io.keyframe_folder import Keyframe, Picture, packed
from p1ac_ros.maps.contents import Observations
from p1ac_ros.maps.ply_export import export_ply
from p1ac_ros.maps.summary import weaknesses
from p1ac_ros.simulation.walks import MAP_CAMERA
from p1ac_ros.support.images import read_image


def thinned(whole, rows):
    columns = (getattr(whole.observations, f.name) for f in dataclasses.fields(Observations))
    return dataclasses.replace(whole, observations=Observations(*(c[rows] for c in columns)))


def test_a_sound_map_is_drawn_and_exported_without_a_warning(room, p1ac, tmp_path, caplog):
    done = p1ac(
        "map", "info", room.map_file, "--plot", tmp_path / "a.png", "--ply", tmp_path / "a.ply"
    )
    assert (done.status, caplog.text) == (0, "")
    assert np.ptp(read_image(tmp_path / "a.png"), axis=2).astype(bool).mean() > 0.01  # the points

    header, body = (tmp_path / "a.ply").read_bytes().split(b"end_header\n", 1)
    assert f"element vertex {len(room.map.positions)}\nproperty float x\n" in header.decode()
    vertices = np.frombuffer(body, [("point", "<f4", 3), ("normal", "<f4", 3), ("rgb", "u1", 3)])
    np.testing.assert_allclose(vertices["point"], room.map.positions, atol=1e-4)
    np.testing.assert_allclose(vertices["normal"], room.map.normals, atol=1e-2)
    assert vertices["rgb"].std() > 10


def test_a_map_far_from_its_origin_is_exported_in_doubles(room, tmp_path):
    far = dataclasses.replace(room.map, positions=room.map.positions + 5e6)
    export_ply(tmp_path / "far.ply", far)
    header, body = (tmp_path / "far.ply").read_bytes().split(b"end_header\n", 1)
    assert b"property double z\nproperty float nx" in header
    np.testing.assert_array_equal(np.frombuffer(body, "<f8", 3), far.positions[0])


def test_each_weakness_is_named(room, rng):
    whole, view = room.map, room.map.observations.view
    shaken = whole.positions + rng.normal(0, 0.02, whole.positions.shape)
    for weak, words in (
        (
            dataclasses.replace(thinned(whole, view < 2), views=whole.views[:2]),
            "fewer than 3 views",
        ),
        (thinned(whole, view >= 5), "5 of 20 views have fewer than 50 points"),
        (dataclasses.replace(whole, positions=shaken), "the views disagree by"),
        (dataclasses.replace(whole, positions=50 * whole.positions), "degrees apart"),
    ):
        assert words in " ".join(weaknesses(weak))


def test_the_command_warns_of_a_weak_map(room, p1ac, tmp_path, caplog):
    thinned(room.map, room.map.observations.view >= 5).save(tmp_path / "weak.p1map")
    assert p1ac("map", "info", tmp_path / "weak.p1map").status == 0
    assert "weak.p1map: 5 of 20 views" in caplog.text


@pytest.mark.parametrize("option", ["--plot", "--ply"])
def test_an_output_cannot_replace_the_map(room, p1ac, option):
    before = room.map_file.read_bytes()
    assert p1ac("map", "info", room.map_file, option, room.map_file).status == 2
    assert room.map_file.read_bytes() == before


def test_a_grid_from_a_record_dir_is_refused_for_having_no_ranges(room, p1ac, tmp_path):
    picture = Picture(MAP_CAMERA, np.eye(4), room.map.views[0].image())
    (tmp_path / "0.keyframe").write_bytes(packed(Keyframe(0.0, [picture], None, None), None))
    run = p1ac("map", "grid", room.map_file, tmp_path, "-o", tmp_path / "grid.yaml")
    assert (run.status, "has no depth image and no LaserScan" in run.err) == (2, True), run.err
