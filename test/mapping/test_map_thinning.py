from dataclasses import replace

import numpy as np
import pytest

from p1ac_ros import Localizer
from p1ac_ros.geometry.poses import pose_error
from p1ac_ros.mapping.extension.comparison import are_contradicted, are_new
from p1ac_ros.mapping.reduction import thinning
from p1ac_ros.mapping.reduction.quantization import coarse_image
from p1ac_ros.mapping.reduction.thinning import redundancies, thinned_map
from p1ac_ros.maps.editing import joined, with_views
from p1ac_ros.maps.oriented_point_map import parts_of
from p1ac_ros.simulation import walks
from p1ac_ros.support.images import encode_jpeg
from p1ac_ros.support.progress import silently


@pytest.fixture(scope="module", autouse=True)
def _no_map_is_small():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(thinning, "_MIN_OBSERVATIONS", 0)
        yield


@pytest.fixture(scope="module")
def crowded(room):
    """Three views that were each taken eight times, and one that looks elsewhere."""
    once = with_views(room.map, np.isin(np.arange(20), [8, 9, 10]))
    often = joined(*[once] * 8)
    seen = replace(often.observations, point=np.tile(once.observations.point, 8))
    often = replace(often, positions=once.positions, normals=once.normals, observations=seen)
    return joined(often, with_views(room.map, np.arange(20) == 0))


@pytest.fixture(scope="module")
def thinned(crowded):
    return thinned_map(crowded)


def test_redundancy_counts_the_other_views_from_the_same_place(room):
    first, last = (with_views(room.map, np.arange(20) == view) for view in (0, 19))
    found = redundancies(joined(first, first, first, last))
    np.testing.assert_allclose(found, [2, 2, 2, 0], atol=0.1)


def test_a_sparse_or_small_map_stays_whole(room, crowded, monkeypatch):
    assert thinned_map(room.map) is room.map
    monkeypatch.setattr(thinning, "_MIN_OBSERVATIONS", len(crowded.observations) + 1)
    assert thinned_map(crowded) is crowded


def test_only_views_that_others_make_up_for_are_thinned(crowded, thinned, tmp_path):
    assert len(thinned.views) == len(crowded.views)
    assert thinned.views[-1] is crowded.views[-1]
    np.testing.assert_array_equal(
        parts_of(thinned).descriptors(24), parts_of(crowded).descriptors(24)
    )
    crowded.save(tmp_path / "whole")
    thinned.save(tmp_path / "thin")
    assert (tmp_path / "thin").stat().st_size < 0.55 * (tmp_path / "whole").stat().st_size


def test_a_triangulated_point_keeps_two_views(room):
    often = joined(*[with_views(room.map, np.isin(np.arange(20), [9, 10]))] * 8)
    alone = [np.sum(np.bincount(m.observations.point) == 1) for m in (often, thinned_map(often))]
    assert alone[1] <= alone[0]


def test_a_thinned_map_localizes_and_knows_its_own_views(crowded, thinned, photo):
    truth = walks.handheld_walk()[90]
    pose = Localizer(thinned, walks.QUERY_CAMERA).localize(photo(truth), 0).map_from_camera
    assert pose_error(pose, truth)[0] < 0.02
    visit = with_views(crowded, np.arange(25) < 3)
    assert not are_new(thinned, visit, np.ones(3, bool), silently).any()
    assert not are_contradicted(thinned, visit, silently).any()


def test_a_dim_view_keeps_its_faint_texture(crowded):
    dim = tuple(replace(v, encoded_image=encode_jpeg(v.image() // 16, 100)) for v in crowded.views)
    coarse = thinned_map(replace(crowded, views=dim)).views[0]
    assert coarse.encoded_image != dim[0].encoded_image
    as_if_bright = replace(coarse, encoded_image=coarse_image(dim[0].image(), 100))
    errors = [np.std(v.image() - dim[0].image().astype(float)) for v in (coarse, as_if_bright)]
    assert errors[0] < 0.8 * errors[1]
