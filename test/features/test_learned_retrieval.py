import dataclasses
import os

import numpy as np
import pytest
from helpers.mapping import score_of, shortened
from helpers.networks import needs_extra

from p1ac_ros import InputError, OrientedPointMap
from p1ac_ros.features.extractors import load_extractors

pytestmark = needs_extra


@pytest.fixture
def weights(tmp_path):
    """A folder with one untrained layer of DINOv2."""
    import torch
    from transformers import Dinov2Model

    torch.manual_seed(0)
    config = Dinov2Model.config_class(hidden_size=384, num_hidden_layers=1, num_attention_heads=6)
    Dinov2Model(config).save_pretrained(tmp_path / "weights" / "dinov2-small")
    return tmp_path / "weights"


def test_the_map_records_its_retrieval_and_the_localizer_follows(p1ac, room, weights, tmp_path):
    source = shortened(room.map_folder, tmp_path / "map", 4)
    query = shortened(room.query_folder, tmp_path / "query", 3)
    built, out, given = tmp_path / "m", tmp_path / "out", ("--weights", weights)
    assert p1ac("map", "build", source, "-o", built, "--retrieval=dinov2", *given).status == 0
    assert "retrieval:    dinov2" in p1ac("map", "info", built).out
    assert p1ac("localize", query, "--map", built, "-o", out, *given).status == 0
    assert score_of(out, query).recall == 1
    with pytest.raises(InputError, match="do not match the vocabulary"):
        dataclasses.replace(OrientedPointMap.load(built), retrieval_method="vlad")
    with pytest.raises(InputError, match="do not match dinov2"):
        dataclasses.replace(room.map, retrieval_method="dinov2")


def test_the_published_model_finds_a_view_again_in_poor_light(room):
    try:
        embed = load_extractors(retrieval_method="dinov2").embed
    except InputError as error:
        if "CI" in os.environ:
            raise
        pytest.skip(str(error))
    images = [view.image() for view in room.map.views[::6]]
    vectors = np.array([embed(image) for image in images])
    found = [int((vectors @ embed(image[40:, 60:] // 4)).argmax()) for image in images]
    assert found == list(range(len(images)))


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("model.safetensors", None, "model.safetensors is missing"),
        ("model.safetensors", lambda content: content[:9000], "cannot be read"),
        ("config.json", lambda content: content[:50], "cannot be read"),
        ("config.json", lambda text: text.replace(b'layers": 1', b'layers": 2'), "another network"),
    ],
)
def test_bad_files_are_named(weights, name, spoil, cause):
    path = weights / "dinov2-small" / name
    if spoil is None:
        path.unlink()
    else:
        path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(InputError, match=f"weights/dinov2-small: .*{cause}.*facebook/dinov2-small"):
        load_extractors(retrieval_method="dinov2", weights=weights)


def test_with_no_network_the_files_and_their_source_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path / "cache"))
    with pytest.raises(InputError, match=r"cannot be downloaded.*Hugging Face.*model\.safetensors"):
        load_extractors(retrieval_method="dinov2")


def test_with_a_folder_nothing_is_downloaded(tmp_path):
    with pytest.raises(InputError, match=r"dinov2-small: config\.json is missing"):
        load_extractors(retrieval_method="dinov2", weights=tmp_path)
