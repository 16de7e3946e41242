import dataclasses
import http.server
import pickle
import shutil
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers.known_affine import affine_errors
from helpers.mapping import score_of, shortened
from helpers.networks import needs_extra, trained_weights, write_random_weights

from p1ac_ros import InputError, Localizer
from p1ac_ros.features.extractors import load_extractors
from p1ac_ros.reports.scoring import Tolerance
from p1ac_ros.simulation.walks import QUERY_CAMERA

pytestmark = [needs_extra, pytest.mark.filterwarnings("ignore:Transient failure")]

TFEAT = "tfeat-liberty.params"


@pytest.fixture(scope="module")
def random_weights(tmp_path_factory):
    return write_random_weights(tmp_path_factory.mktemp("weights"))


@pytest.fixture
def weights(random_weights, tmp_path):
    return shutil.copytree(random_weights, tmp_path / "weights")


@pytest.fixture(autouse=True)
def mirror(weights, tmp_path, monkeypatch):
    """kornia's download, from a server of our own into an empty cache."""
    from p1ac_ros.features.learned import patch_weights

    handler = partial(http.server.SimpleHTTPRequestHandler, directory=weights)
    monkeypatch.setattr(handler.func, "log_message", lambda *_: None)
    monkeypatch.setattr("kornia.core.download._BACKOFF_SECONDS", 0)
    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        for name, network in patch_weights._NETWORKS.items():
            url = f"http://127.0.0.1:{server.server_port}/{network.file_name}"
            monkeypatch.setitem(
                patch_weights._NETWORKS, name, dataclasses.replace(network, urls=[url])
            )
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def unplug(server):
    server.shutdown()
    server.server_close()


def test_hardnet_maps_and_localizes(p1ac, room, weights, tmp_path, monkeypatch):
    monkeypatch.setattr("p1ac_ros.mapping.feature_extraction._FEATURES_PER_VIEW", 500)
    source = shortened(room.map_folder, tmp_path / "map", 4)
    query = shortened(room.query_folder, tmp_path / "query", 3)
    built, out, given = tmp_path / "m", tmp_path / "out", ("--weights", weights)
    assert (
        p1ac("map", "build", source, "-o", built, "--features=affnet-hardnet", *given).status == 0
    )
    assert "features:     affnet-hardnet" in p1ac("map", "info", built).out
    assert p1ac("localize", query, "--map", built, "-o", out, *given).status == 0
    assert score_of(out, query).recall == 1


def test_affnet_measures_a_stretch_that_round_frames_cannot():
    plain = affine_errors(load_extractors())
    learned = affine_errors(load_extractors("affnet-tfeat", weights=trained_weights()))
    assert len(learned) > 50
    assert np.median(learned) < 0.8 * np.median(plain)


def test_tfeat_reaches_the_peers_recall_on_the_fountain(p1ac, scenes, tmp_path):
    scene, built, out = scenes / "fountain", tmp_path / "m", tmp_path / "out"
    given = ("--weights", trained_weights())
    p1ac("map", "build", scene / "map", "-o", built, "--features=affnet-tfeat", *given)
    p1ac("localize", scene / "query", "--map", built, "-o", out, *given)
    score = score_of(out, scene / "query", Tolerance(0.1, 1))
    assert score.recall >= 0.875
    assert score.wrong == 0


def test_a_detector_travels_without_its_files_or_torch(room, weights):
    detect, image = (
        load_extractors("affnet-tfeat", weights=weights).detect,
        room.map.views[0].image(),
    )
    shutil.rmtree(weights)
    pickled = pickle.dumps(detect)
    assert b"torch" not in pickled
    here, there = (each(image, 50, None, 1) for each in (detect, pickle.loads(pickled)))
    np.testing.assert_array_equal(here.descriptor, there.descriptor)
    assert len(here) > 20
    assert not len(detect(np.zeros_like(image), 50, None, 0))


def test_a_download_is_kept_for_when_there_is_no_network(mirror, tmp_path):
    load_extractors("affnet-tfeat")
    assert (tmp_path / "cache/hub/checkpoints" / TFEAT).is_file()
    unplug(mirror)
    load_extractors("affnet-tfeat")


def test_a_bad_download_is_tried_again(weights):
    sound = (weights / TFEAT).read_bytes()
    (weights / TFEAT).write_text("<html>Please log in</html>")
    with pytest.raises(InputError, match="is damaged"):
        load_extractors("affnet-tfeat")
    (weights / TFEAT).write_bytes(sound)
    assert load_extractors("affnet-tfeat").feature_type == "affnet-tfeat"


def test_with_no_network_one_message_names_the_file_and_its_source(p1ac, mirror, room, tmp_path):
    unplug(mirror)
    dataclasses.replace(room.map, feature_type="affnet-tfeat").save(tmp_path / "m")
    for command in (
        ("map", "build", room.map_folder, "--features=affnet-tfeat"),
        ("localize", room.query_folder, "--map", tmp_path / "m"),
    ):
        run = p1ac(*command, "-o", tmp_path / "out")
        (message,) = [line for line in run.err.splitlines() if not line.startswith("Downloading")]
        assert run.status == 2
        assert message.startswith(f"Error: {tmp_path}/cache/hub/checkpoints/AffNet.pth: is missing")
        assert f"come from http://127.0.0.1:{mirror.server_port}/AffNet.pth" in message


class Touching:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def rewrite(path, change):
    import torch

    torch.save(change(torch.load(path)), path)


def with_nan(path):
    rewrite(path, lambda state: {key: value * np.nan for key, value in state.items()})


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (Path.unlink, "No such file"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "is damaged"),
        (lambda path: path.write_text("<html>Not found</html>"), "is damaged"),
        (lambda path: shutil.copy(path.with_name("OriNet.pth"), path), "another network"),
        (lambda path: rewrite(path, lambda _: [1, 2]), "another network"),
        (with_nan, "not finite"),
    ],
)
def test_the_constructor_refuses_bad_weights(room, weights, spoil, cause):
    spoil(weights / TFEAT)
    learned = dataclasses.replace(room.map, feature_type="affnet-tfeat")
    with pytest.raises(InputError, match=f"weights/{TFEAT}: .*{cause}.* come from http"):
        Localizer(learned, QUERY_CAMERA, weights=weights)


@pytest.mark.parametrize("is_downloaded", [False, True])
def test_no_code_in_a_weights_file_is_run(weights, tmp_path, is_downloaded):
    rewrite(weights / "AffNet.pth", lambda _: Touching(tmp_path / "ran"))
    with pytest.raises(InputError, match="more than tensors"):
        load_extractors("affnet-tfeat", weights=None if is_downloaded else weights)
    assert not (tmp_path / "ran").exists()
