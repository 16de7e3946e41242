import pickle
import subprocess
import sys

import cv2
import numpy as np
import pytest
from helpers.known_affine import affine_errors
from helpers.mapping import score_of, shortened

from p1ac_ros.features.description.gradients import direction_histograms, patch_gradients
from p1ac_ros.features.detection.affine_sift import adapted_frames, normalized_patches
from p1ac_ros.features.extractors import load_extractors
from p1ac_ros.features.pyramid import Pyramid

WATCHING_IMPORTS = """
import sys
from p1ac_ros.cli.main import main
folder = sys.argv[1]
for features in ("sift", "affine-sift"):
    for command in (
        ["map", "build", f"{folder}/map", "--features", features, "-o", f"{folder}/m"],
        ["localize", f"{folder}/query", "--map", f"{folder}/m", "-o", f"{folder}/{features}.txt"],
    ):
        main(command, standalone_mode=False)
sys.exit(" ".join({"torch", "kornia", "transformers"} & set(sys.modules)) or 0)
"""


@pytest.mark.parametrize("zoom", [1, 4])
def test_a_patch_is_the_image_through_its_frame(zoom):
    rows, columns = np.mgrid[:200, :240]
    ramp = np.rint(0.6 * columns + 0.4 * rows).astype(np.uint8)
    centre, steps = np.array([120.3, 90.8]), zoom * np.array([[0.9, -0.5], [0.3, 0.8]])
    (patch,) = normalized_patches(Pyramid.of(ramp), centre[None], steps[None], 9)
    offsets = np.dstack(np.meshgrid(np.arange(9) - 4, np.arange(9) - 4))
    np.testing.assert_allclose(patch, (centre + offsets @ steps.T) @ (0.6, 0.4), atol=0.7)


@pytest.mark.parametrize("place", [-1e9, 1e9, np.nan, np.inf])
def test_a_patch_never_reads_off_the_image(place):
    pyramid, steps = Pyramid.of(np.full((50, 60), 7, np.uint8)), np.eye(2)[None]
    np.testing.assert_allclose(normalized_patches(pyramid, np.full((1, 2), place), steps, 5), 7)


def test_a_direction_just_short_of_a_full_turn_casts_no_negative_vote():
    rows, columns = np.mgrid[:5, :5]
    patches = np.array([100 * (columns - 2) - tilt * rows for tilt in np.logspace(-8, -3, 50)])
    gradients = patch_gradients(patches.astype(np.float32))
    votes = direction_histograms(*gradients, np.ones((1, 1), np.float32), 8)
    assert votes.min() >= 0
    assert (votes.argmax(axis=2) == 0).all()


def test_a_frame_takes_the_shape_of_an_elliptic_blob():
    shape = cv2.getRotationMatrix2D((0, 0), 30, 1)[:, :2] @ np.diag([1.5, 1 / 1.5])
    offsets = np.dstack(np.meshgrid(np.arange(120) - 60, np.arange(100) - 50))
    blob = 30 + 200 * np.exp(-((offsets @ np.linalg.inv(shape).T / 5) ** 2).sum(axis=2) / 2)
    pyramid = Pyramid.of(np.rint(blob).astype(np.uint8))
    (frame,) = adapted_frames(pyramid, np.array([[60.0, 50.0]]), np.array([4.0])) / 4
    np.testing.assert_allclose(frame @ frame.T, shape @ shape.T, atol=0.15)


def test_adapted_frames_measure_a_stretch_that_round_ones_cannot():
    plain, adapted = (affine_errors(load_extractors(name)) for name in ("sift", "affine-sift"))
    assert len(adapted) > 50
    assert np.median(adapted) < 0.8 * np.median(plain)


@pytest.mark.parametrize("size", [(1, 1), (9, 300), (100, 100)])
def test_a_blank_image_has_no_features(size):
    assert not len(load_extractors("affine-sift").detect(np.zeros(size, np.uint8), 100, None, 0))


def test_features_keep_to_the_mask_and_their_detector_can_travel(room):
    detect = pickle.loads(pickle.dumps(load_extractors("affine-sift").detect))
    mask = np.zeros((480, 640), np.uint8)
    mask[:, 400:] = 1
    assert detect(room.map.views[0].image(), 300, mask, 1).pixel[:, 0].min() > 397


def test_both_kinds_of_sift_map_and_localize_without_importing_torch(room, tmp_path):
    shortened(room.map_folder, tmp_path / "map", 4)
    query = shortened(room.query_folder, tmp_path / "query", 3)
    run = subprocess.run(
        [sys.executable, "-c", WATCHING_IMPORTS, tmp_path], capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert "features:     affine-sift" in run.stdout
    assert score_of(tmp_path / "affine-sift.txt", query).recall == 1


@pytest.mark.parametrize("option", [("--features", "affnet-tfeat"), ("--retrieval", "dinov2")])
def test_a_missing_extra_is_named(p1ac, room, tmp_path, monkeypatch, option):
    for name in [name for name in sys.modules if name.startswith("p1ac_ros.features.learned.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "torch", None)
    run = p1ac("map", "build", room.map_folder, "-o", tmp_path / "m", *option)
    assert run.status == 2
    assert "pip install 'p1ac_ros[learned]'" in run.err
