"""Both versions of the file. Tests that take `either` run on each."""

import dataclasses
import hashlib
import io
import os
import pickle
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest

from p1ac_ros import Camera, InputError, OrientedPointMap
from p1ac_ros.mapping.reduction.quantization import rounded_map
from p1ac_ros.maps.contents import Observations
from p1ac_ros.maps.limits import MAX_BYTES
from p1ac_ros.maps.storage.columns import encode_columns, encode_descriptors
from p1ac_ros.maps.storage.pages import page_arrays
from p1ac_ros.support.images import encode_jpeg, encode_png

PAGES = ("retrieval", "keypoints", "descriptors", "image", "points")  # of a map with one view
PIXELS, FRAMES, UP = np.ones((50, 2)), np.ones((50, 2, 2)), np.tile([0.0, 0, 1], (50, 1))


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


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    """The like in version 1: the first view of the released file, and 50 points."""
    arrays = dict(np.load(Path(__file__).parent / "data" / "room_v1.p1map"))
    points = arrays["observation_point"][:50]
    arrays["view_image"] = arrays["view_image"][: arrays["view_image_end"][0]]
    rows = {"view": slice(1), "point": points, "observation": slice(50)}
    for name in arrays.keys() - {"view_image"}:
        arrays[name] = arrays[name][rows.get(name.split("_")[0], ...)]
    arrays["observation_point"] = np.arange(50)
    members = {f"{name}.npy": npy(array) for name, array in arrays.items()}
    return zipped(members, tmp_path_factory.mktemp("old") / "old.p1map", zipfile.ZIP_DEFLATED)


@pytest.fixture(params=["old", "small"])
def either(request):
    return request.getfixturevalue(request.param)


def rewritten(source, target, **changes):
    """With other arrays, and a checksum that is right for them."""
    members = members_of(source) | {f"{name}.npy": npy(array) for name, array in changes.items()}
    gone = [f"{name}.npy" for name, array in changes.items() if array is None]
    return zipped({name: members[name] for name in members if name not in gone}, target)


def pages_of(path):
    with np.load(path) as archive:
        content, ends = archive["pages"], np.cumsum(archive["page_size"])
    return dict(zip(PAGES, (content[a:b] for a, b in zip([0, *ends], ends)), strict=True))  # noqa: B905


def repaged(source, target, **changes):
    """With other pages, and checksums that are right for them."""
    pages = list((pages_of(source) | changes).values())
    members = {f"{name}.npy": npy(array) for name, array in page_arrays(pages).items()}
    return zipped(members_of(source) | members | {"pages": b"".join(pages)}, target)


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(members, path, method=zipfile.ZIP_STORED, seal=True):
    """A map file written as docs/maps.md describes it."""
    if seal:
        names = sorted(set(members) - {"sha256.npy", "pages"})
        digest = hashlib.sha256(b"".join(name.encode() + members[name] for name in names))
        members = members | {"sha256.npy": npy(np.frombuffer(digest.digest(), np.uint8))}
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def assert_refused_cheaply(path, cause):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            OrientedPointMap.load(path)
        assert tracemalloc.get_traced_memory()[1] < 3e6
    finally:
        tracemalloc.stop()


def test_a_map_comes_back_whole(room, tmp_path):
    loaded = OrientedPointMap.load(room.map_file)
    np.testing.assert_array_equal(loaded.positions, room.map.positions)
    np.testing.assert_array_equal(loaded.observations.descriptor, room.map.observations.descriptor)
    np.testing.assert_array_equal(loaded.views[3].image(), room.map.views[3].image())
    assert loaded.views[3].camera == room.map.views[3].camera
    loaded.save(tmp_path / "again.p1map")
    assert (tmp_path / "again.p1map").read_bytes() == room.map_file.read_bytes()
    pickle.loads(pickle.dumps(loaded)).save(tmp_path / "anew.p1map")  # from the fields alone
    assert (tmp_path / "anew.p1map").read_bytes() == room.map_file.read_bytes()


def test_a_map_takes_few_bytes_an_observation(room):
    images = sum(len(view.encoded_image) for view in room.map.views)
    assert room.map_file.stat().st_size - images < 70 * len(room.map.observations)


@pytest.mark.parametrize("levels", [1, 16, 17, 256])
def test_any_descriptors_and_far_positions_are_saved_exactly(small, tmp_path, rng, levels):
    source = OrientedPointMap.load(small)
    descriptors = rng.choice(rng.permutation(256)[:levels], (50, 128))
    observations = dataclasses.replace(
        source.observations, point=rng.integers(20, size=50), descriptor=descriptors
    )
    far = source.positions + 5e6 * rng.random(3)
    dataclasses.replace(source, observations=observations, positions=far).save(tmp_path / "m")
    loaded = OrientedPointMap.load(tmp_path / "m")
    np.testing.assert_array_equal(loaded.observations.descriptor, descriptors)
    np.testing.assert_array_equal(loaded.positions, far)


@pytest.mark.parametrize(("mean", "sigma"), [(128, 11), (128, 45), (30, 30), (200, 3)])
def test_descriptors_are_rounded_by_their_own_spread(small, rng, mean, sigma):
    source = OrientedPointMap.load(small)
    exact = rng.normal(mean, sigma, (50, 128)).clip(0, 255).astype(np.uint8)
    observations = dataclasses.replace(source.observations, descriptor=exact)
    coarse = rounded_map(dataclasses.replace(source, observations=observations)).observations
    assert len(np.unique(coarse.descriptor)) <= 16
    assert np.std(coarse.descriptor - exact.astype(float)) < 0.22 * sigma


def test_every_camera_model_and_any_name_come_back(small, tmp_path):
    source = OrientedPointMap.load(small)
    lenses = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}
    cameras = [
        Camera(640, 480, 500, 500, 320, 240, tuple(np.linspace(0.01, 0.02, count)), model)
        for model, count in lenses.items()
    ]
    views = [dataclasses.replace(source.views[0], camera=c, name="é \udce9") for c in cameras]
    dataclasses.replace(source, views=tuple(views)).save(tmp_path / "m")
    loaded = OrientedPointMap.load(tmp_path / "m").views
    assert [(view.camera, view.name) for view in loaded] == [(c, "é ?") for c in cameras]


def test_another_program_can_write_a_map(old, small, tmp_path):
    path = rewritten(old, tmp_path / "m", point_normal=UP)
    np.testing.assert_array_equal(OrientedPointMap.load(path).normals, UP)
    positions = np.arange(150.0).reshape(50, 3)
    columns = (each.T.astype("<f8").tobytes() for each in (positions, UP, 0 * UP))
    planes = b"".join(b"\x08" + b"".join(each[k::8] for k in range(8)) for each in columns)
    path = repaged(small, path, points=zlib.compress(planes)[2:-4])
    np.testing.assert_array_equal(OrientedPointMap.load(path).positions, positions)


@pytest.mark.parametrize(
    ("name", "array", "cause"),
    [
        ("point_position", np.ones((50, 3)), "altered"),
        ("notes", np.array("added"), "altered"),
        ("sha256", None, "no checksum"),
        ("p1ac_map_version", np.array(3), "format version 3.*upgrade"),
        ("p1ac_map_version", None, "not a p1ac map"),
    ],
)
def test_an_edited_or_newer_map_is_refused(either, tmp_path, name, array, cause):
    members = members_of(either) | {f"{name}.npy": npy(array)}
    if array is None:
        del members[f"{name}.npy"]
    with pytest.raises(InputError, match=rf"edited\.p1map: .*{cause}"):
        OrientedPointMap.load(zipped(members, tmp_path / "edited.p1map", seal=False))


def test_damage_is_refused_or_changes_nothing(either, tmp_path, rng):
    content, path = either.read_bytes(), tmp_path / "damaged.p1map"
    OrientedPointMap.load(either).save(path)
    saved = path.read_bytes()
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
                assert path.read_bytes() == saved
    assert refused > len(places) + 60


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"point_normal": None}, "lacks the array 'point_normal'"),
        ({"point_normal": np.zeros((50, 3))}, "unit length"),
        ({"point_position": np.full((50, 3), np.nan)}, "not finite"),
        ({"observation_point": np.full(50, 50)}, "names a point"),
        ({"observation_view": np.full(50, -1)}, "names a view"),
        ({"observation_descriptor": np.zeros((50, 32), np.uint8)}, "must have shape"),
        ({"view_image": np.frombuffer(b"BM" * 999, np.uint8)}, "neither JPEG nor PNG"),
        ({"view_image_end": np.array([900])}, "cut short"),
    ],
)
def test_unusable_arrays_of_version_1_name_the_file_and_the_cause(old, tmp_path, changes, cause):
    with pytest.raises(InputError, match=rf"bad\.p1map: .*{cause}"):
        OrientedPointMap.load(rewritten(old, tmp_path / "bad.p1map", **changes))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"view_pose": None}, "lacks the array 'view_pose'"),
        ({"retrieval_method": np.array(["netvlad"])}, "retrieval method"),
        ({"view_size": np.full((100, 2), 16000)}, "pixels, over the limit"),
        ({"view_size": np.ones((50_001, 2), int)}, "views, over the limit"),
        ({"view_pose": 2 * np.eye(4)[None]}, "not a rotation"),
        ({"view_size": np.array([[160, 120]])}, "its camera has 160x120"),
        ({"feature_type": np.array(["orb"])}, "feature type"),
    ],
)
def test_unusable_content_names_the_file_and_the_cause(either, tmp_path, changes, cause):
    with pytest.raises(InputError, match=rf"bad\.p1map: .*{cause}"):
        OrientedPointMap.load(rewritten(either, tmp_path / "bad.p1map", **changes))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"points": encode_columns(UP, 0 * UP, UP)}, "unit length"),
        ({"points": encode_columns(UP + np.inf, UP, UP)}, "not finite"),
        ({"keypoints": encode_columns(np.full(50, 50), PIXELS, FRAMES)}, "names a point"),
        ({"keypoints": encode_columns(np.zeros(50), PIXELS, FRAMES)}, "size of its contents"),
        ({"descriptors": encode_descriptors(np.zeros((49, 128), np.uint8))}, "size of its"),
        ({"descriptors": zlib.compress(bytes(10**7))[2:-4]}, "size of its contents"),
        ({"retrieval": b""}, "size of its contents"),
        ({"image": b"BM" * 999}, "neither JPEG nor PNG"),
    ],
    ids=range(8),
)
def test_an_unusable_page_names_the_file_once_and_the_cause(small, tmp_path, changes, cause):
    path = repaged(small, tmp_path / "bad.p1map", **changes)
    assert_refused_cheaply(path, rf"^{path}: [^/]*{cause}")


@pytest.mark.parametrize("name", ["view_observations", "point_count"])
def test_a_count_cannot_claim_memory(small, tmp_path, name):
    path = rewritten(small, tmp_path / "m", **{name: np.array([10**7])})
    assert_refused_cheaply(path, "unpacks to .* over the limit")


def test_a_header_cannot_claim_memory(small, tmp_path):
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**13, 3)}
    np.lib.format.write_array_header_1_0(header := io.BytesIO(), claim)
    members = members_of(small) | {"point_position.npy": header.getvalue()}
    assert_refused_cheaply(zipped(members, tmp_path / "huge.p1map"), "damaged")


def test_a_file_over_the_limit_is_not_read(small, tmp_path):
    (path := tmp_path / "huge.p1map").write_bytes(small.read_bytes())
    os.truncate(path, MAX_BYTES + 1)
    assert_refused_cheaply(path, "over the limit")


def test_compression_cannot_claim_memory(small, tmp_path):
    members = members_of(small) | {"zeros.npy": npy(np.zeros(40_000_000, np.uint8))}
    path = zipped(members, tmp_path / "bomb.p1map", zipfile.ZIP_DEFLATED)
    assert_refused_cheaply(path, "unpacks to .* over the limit")
    size = len(members["zeros.npy"]).to_bytes(4, "little")
    path.write_bytes(path.read_bytes().replace(size, (100).to_bytes(4, "little")))
    assert_refused_cheaply(path, "damaged")
    assert_refused_cheaply(zipped(members_of(small), path, zipfile.ZIP_BZIP2), "Deflate")


@pytest.mark.parametrize("encode", [encode_png, lambda image: encode_jpeg(image, 50)])
def test_an_image_cannot_claim_memory(old, small, tmp_path, encode):
    image = np.frombuffer(encode(np.zeros((3000, 3000), np.uint8)), np.uint8)
    assert_refused_cheaply(repaged(small, tmp_path / "m", image=image.tobytes()), "is 3000x3000")
    path = rewritten(old, tmp_path / "m", view_image=image, view_image_end=np.array([len(image)]))
    assert_refused_cheaply(path, "the image is 3000x3000")


def test_a_pickle_is_not_run(small, tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    members = members_of(small) | {"../point_position.npy": npy(np.array([Trap()]))}
    with pytest.raises(InputError, match="damaged"):
        OrientedPointMap.load(zipped(members, tmp_path / "pickled.p1map"))
    assert [path.name for path in tmp_path.iterdir()] == ["pickled.p1map"]


def mutated(content, rng):
    """A .npy file with other bytes, or with another type, shape or value."""
    if rng.random() < 0.5:
        place = rng.integers(min(len(content), rng.choice([128, 200, 10**9])))
        return content[:place] + rng.bytes(rng.integers(3)) + content[place + rng.integers(3) :]
    array = np.load(io.BytesIO(content))
    if array.dtype.kind != "U" and rng.random() < 0.6:
        array = array.astype(rng.choice(["f8", "i8", "u8", ">f4", "c8", "?", "S3", "U2", "m8"]))
        extremes = np.array([0, -1, 1e-300, 1e18, 1e300, np.nan])
        with np.errstate(all="ignore"):
            array.flat[rng.integers(array.size)] = rng.choice(extremes).astype(array.dtype)
        return npy(array)
    rows = np.atleast_1d(array)
    return npy([rows[:0], rows[1:], rows[None], rows[0], rows.T, rows[..., :0]][rng.integers(6)])


@pytest.mark.filterwarnings("error")
def test_fuzzed_arrays_with_a_true_checksum_give_only_input_errors(either, tmp_path, rng):
    members, refused = members_of(either), 0
    for name in rng.choice(sorted(members.keys() - {"pages"}), 400):
        path = zipped(members | {name: mutated(members[name], rng)}, tmp_path / "fuzzed.p1map")
        try:
            OrientedPointMap.load(path)
        except InputError as error:
            refused += str(error).startswith(f"{path}: ")
    assert refused > 240


@pytest.mark.filterwarnings("error")
def test_fuzzed_pages_with_a_true_checksum_give_only_input_errors(small, tmp_path, rng):
    pages, refused = pages_of(small), 0
    for name in rng.choice(sorted(pages.keys() - {"image"}), 150):
        content = zlib.decompress(pages[name], -15)
        place = rng.integers(rng.choice([2, len(content)]))
        content = content[:place] + rng.bytes(rng.integers(3)) + content[place + rng.integers(3) :]
        path = repaged(small, tmp_path / "fuzzed.p1map", **{name: zlib.compress(content)[2:-4]})
        try:
            OrientedPointMap.load(path)
        except InputError as error:
            refused += str(error).startswith(f"{path}: ")
    assert refused > 70
