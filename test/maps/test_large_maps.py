"""A map that is too large to hold is read as it is needed. Here every map counts as that large."""

import os
import shutil

import numpy as np
import pytest

from p1ac_ros import InputError, Localizer, OrientedPointMap
from p1ac_ros.benchmarks.large_site import site_around
from p1ac_ros.features.retrieval import ViewRanker
from p1ac_ros.geometry.poses import pose_error
from p1ac_ros.localization import map_index
from p1ac_ros.maps.storage import pages
from p1ac_ros.simulation import walks
from p1ac_ros.support.arrays import unit_rows

WALK = walks.handheld_walk()


@pytest.fixture(autouse=True)
def _every_map_is_large(monkeypatch):
    monkeypatch.setattr(pages, "HELD_BYTES", 0)


def assert_localized(localizer, photo, frames):
    for frame in frames:
        pose = localizer.localize(photo(WALK[frame]), frame / 30).map_from_camera
        assert pose_error(pose, WALK[frame])[0] < 0.02


def test_a_localizer_reads_only_what_is_near(room, photo, tmp_path, monkeypatch):
    site_around(room.map, 6).save(path := tmp_path / "site.p1map")
    monkeypatch.setattr(map_index, "_NEARBY_VIEWS", 45)
    read, pread = [], os.pread
    monkeypatch.setattr(os, "pread", lambda *given: read.append(given[1]) or pread(*given))
    loaded = OrientedPointMap.load(path)
    assert not read
    assert_localized(Localizer(loaded, walks.QUERY_CAMERA), photo, range(4))
    assert 0 < sum(read) < 0.25 * path.stat().st_size


def test_a_file_that_is_replaced_stays_in_use(room, photo, tmp_path):
    path = shutil.copy(room.map_file, tmp_path)
    localizer = Localizer(OrientedPointMap.load(path), walks.QUERY_CAMERA)
    (other := tmp_path / "other").write_bytes(b"anything")
    other.replace(path)
    assert_localized(localizer, photo, [0])


@pytest.mark.parametrize("is_cut", [True, False])
def test_a_file_that_is_written_over_gives_an_error_until_it_is_back(room, photo, tmp_path, is_cut):
    (path := tmp_path / "m.p1map").write_bytes(content := room.map_file.read_bytes())
    localizer = Localizer(OrientedPointMap.load(path), walks.QUERY_CAMERA)
    path.write_bytes(b"" if is_cut else content[::-1])
    with pytest.raises(InputError, match=r"m\.p1map: .*since it was opened"):
        localizer.localize(photo(WALK[0]), 0)
    path.write_bytes(content)
    assert_localized(localizer, photo, [1, 2])


def test_a_map_that_is_let_go_closes_its_file(room):
    before = len(os.listdir("/proc/self/fd"))  # noqa: PTH208
    loaded = OrientedPointMap.load(room.map_file)
    map_index.MapIndex(loaded).observations_of(0)
    del loaded
    assert len(os.listdir("/proc/self/fd")) <= before  # noqa: PTH208


@pytest.mark.parametrize("shared", [0, 3])
def test_the_best_of_many_views_rank_as_by_their_dot_products(rng, shared):
    places = rng.normal(size=(100, 384)) + shared * rng.normal(size=384)
    vectors = unit_rows(np.repeat(places, 20, axis=0) + rng.normal(size=(2000, 384)))
    query = unit_rows(places[71] + rng.normal(size=384)).astype(np.float32)
    ranked = ViewRanker(vectors.__getitem__, 2000).ranked(query)
    assert sorted(ranked) == list(range(2000))
    products = vectors @ query
    np.testing.assert_allclose(products[ranked[:20]], np.sort(products)[::-1][:20], atol=2e-3)
