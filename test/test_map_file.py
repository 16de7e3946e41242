import dataclasses
import io
import zipfile

import numpy as np
import pytest

from p1ac_ros import InputError, OrientedPointMap
from p1ac_ros.maps.contents import Observations


@pytest.fixture(scope="module")
def small(room, tmp_path_factory):
    """A map file with one view and 50 points."""
    source = room.map.observations
    points = source.point[:50]
    observations = Observations(
        source.view[:50],
        np.arange(50),
        source.pixel[:50],
        source.frame[:50],
        source.descriptor[:50],
    )
    path = tmp_path_factory.mktemp("small") / "small.p1map"
    dataclasses.replace(
        room.map,
        views=room.map.views[:1],
        positions=room.map.positions[points],
        normals=room.map.normals[points],
        observations=observations,
    ).save(path)
    return path


def rewritten(source, target, **changes):
    with np.load(source) as archive, target.open("wb") as stream:
        arrays = {
            name: array for name, array in (dict(archive) | changes).items() if array is not None
        }
        np.savez(stream, **arrays)
    return target


def test_a_map_comes_back_whole(room, tmp_path):
    loaded = OrientedPointMap.load(room.map_file)
    np.testing.assert_array_equal(loaded.positions, room.map.positions)
    np.testing.assert_array_equal(loaded.observations.descriptor, room.map.observations.descriptor)
    np.testing.assert_array_equal(loaded.views[3].image(), room.map.views[3].image())
    assert loaded.views[3].camera == room.map.views[3].camera
    loaded.save(tmp_path / "again.p1map")
    assert (tmp_path / "again.p1map").read_bytes() == room.map_file.read_bytes()


def test_numpy_can_read_and_write_a_map(small, tmp_path):
    assert len(OrientedPointMap.load(rewritten(small, tmp_path / "numpy.p1map")).positions) == 50


def test_damage_is_refused_or_changes_nothing(small, tmp_path, rng):
    content, path = small.read_bytes(), tmp_path / "damaged.p1map"
    places = [
        *rng.integers(0, len(content), 60),
        *rng.integers(len(content) - 1500, len(content), 200),
    ]
    refused = 0
    for place in places:
        flipped = (
            content[:place] + bytes([content[place] ^ 1 << rng.integers(8)]) + content[place + 1 :]
        )
        for damaged in (flipped, content[:place]):
            path.write_bytes(damaged)
            try:
                OrientedPointMap.load(path).save(path)
            except InputError as error:
                refused += str(error).startswith(f"{path}: ")
            else:
                assert path.read_bytes() == content
    assert refused > len(places) + 60


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"p1ac_map_version": np.array(99)}, "format version 99"),
        ({"p1ac_map_version": None}, "not a p1ac map"),
        ({"point_normal": None}, "lacks the array 'point_normal'"),
        ({"point_normal": np.zeros((50, 3))}, "unit length"),
        ({"point_position": np.full((50, 3), np.nan)}, "not finite"),
        ({"point_position": np.array([print], object)}, "damaged"),
        ({"observation_point": np.full(50, 50)}, "names a point"),
        ({"observation_view": np.full(50, -1)}, "names a view"),
        ({"observation_descriptor": np.zeros((50, 64), np.uint8)}, "128 bytes"),
        ({"view_pose": 2 * np.eye(4)[None]}, "not a rotation"),
        ({"view_size": np.array([[320, 240]])}, "the image is 640x480"),
        ({"view_image_end": np.array([900])}, "cut short"),
        ({"feature_type": np.array(["orb"])}, "feature type"),
    ],
)
def test_unusable_content_names_the_file_and_the_cause(small, tmp_path, changes, cause):
    with pytest.raises(InputError, match=rf"bad\.p1map: .*{cause}"):
        OrientedPointMap.load(rewritten(small, tmp_path / "bad.p1map", **changes))


def test_a_header_cannot_claim_memory(small, tmp_path):
    path, header = rewritten(small, tmp_path / "huge.p1map", point_position=None), io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**13, 3)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("point_position.npy", header.getvalue())
    with pytest.raises(InputError, match="damaged"):
        OrientedPointMap.load(path)
