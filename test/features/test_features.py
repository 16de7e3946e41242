import cv2
import numpy as np
import pytest

from p1ac_ros.features.alignment.lucas_kanade import (
    align_patches,
    align_templates,
    warped_templates,
)
from p1ac_ros.features.description.matching import DescriptorCells, mutual_matches
from p1ac_ros.features.description.root_sift import unit_descriptors
from p1ac_ros.features.detection.fast_sift import detect_fast_features
from p1ac_ros.features.detection.scale_space import ScaleSpace
from p1ac_ros.features.detection.sift import detect_features
from p1ac_ros.features.pyramid import BORDER, Pyramid
from p1ac_ros.support.arrays import unit_rows


@pytest.fixture(scope="module")
def texture():
    rng = np.random.default_rng(1)
    layers = [s * cv2.GaussianBlur(rng.normal(size=(300, 400)), (0, 0), s) for s in (1.5, 3, 6, 12)]
    return np.clip(128 + 60 * sum(layers), 0, 255).astype(np.uint8)


def warped(image, affine, shift):
    matrix = np.column_stack([affine, shift])
    return cv2.warpAffine(image, matrix, image.shape[::-1], flags=cv2.INTER_CUBIC)


def test_pixel_zero_is_the_centre_of_the_first_pixel():
    rows, columns = np.mgrid[:120, :160]
    blob = 40 + 200 * np.exp(-((columns - 70.3) ** 2 + (rows - 50.6) ** 2) / (2 * 4.0**2))
    found = detect_features(np.rint(blob).astype(np.uint8), 10).pixel
    assert np.linalg.norm(found - [70.3, 50.6], axis=1).min() < 0.1


@pytest.mark.parametrize("detect", [detect_features, detect_fast_features])
def test_matched_frames_give_the_affine_between_images(texture, detect):
    matrix = cv2.getRotationMatrix2D((200, 150), 35, 1.3)
    first = detect_features(texture, 500)
    second = detect(warped(texture, matrix[:, :2], matrix[:, 2]), 500)
    rows, columns = mutual_matches(*(unit_descriptors(f.descriptor) for f in (first, second)), 0.7)[
        0
    ].T
    affines = second.frame[columns] @ np.linalg.inv(first.frame[rows])
    assert len(rows) > 50
    np.testing.assert_allclose(np.median(affines, axis=0), matrix[:, :2], atol=0.03)


@pytest.mark.parametrize("level", [0, 1])
def test_fast_features_are_those_of_opencv(texture, level):
    ours, theirs = (d(texture, 300, None, level) for d in (detect_fast_features, detect_features))
    first, second = unit_descriptors(ours.descriptor), unit_descriptors(theirs.descriptor)
    rows, columns = mutual_matches(first, second, 0.8)[0].T
    assert len(ours) == 300
    assert len(rows) > 200
    assert np.median((first[rows] * second[columns]).sum(axis=1)) > 0.98
    assert np.median(np.linalg.norm(ours.pixel[rows] - theirs.pixel[columns], axis=1)) < 0.2


@pytest.mark.parametrize("sigma", [1.5, 2.2, 3.0, 5.0, 9.0])
@pytest.mark.parametrize("height", [-100, 100])
def test_a_gaussian_blob_has_its_place_scale_and_contrast(sigma, height):
    rows, columns = np.mgrid[:120, :160]
    blob = height * np.exp(-((columns - 70.3) ** 2 + (rows - 50.6) ** 2) / (2 * sigma**2))
    blobs = ScaleSpace.of(np.rint(128 + blob).astype(np.uint8), 0).blobs
    x, y, radius, contrast, _ = blobs[blobs[:, 3].argmax()]
    # Blurred by s, the peak is height sigma^2 / (sigma^2 + s^2), and s grows by k a layer.
    k = 2 ** (1 / 3)
    assert (x, y) == pytest.approx((70.3, 50.6), abs=0.05 * sigma)
    assert radius == pytest.approx(sigma / np.sqrt(k), rel=0.05)
    assert contrast == pytest.approx(100 * (k - 1) / (k + 1), rel=0.05)


def test_fast_features_fill_their_limit_inside_the_mask(texture):
    mask = np.zeros_like(texture)
    mask[:, 250:] = 1
    found = detect_fast_features(texture, 100, mask, 1)
    assert len(found) == 100
    assert found.pixel[:, 0].min() >= 250
    assert not len(detect_fast_features(texture, 100, 0 * mask))


@pytest.mark.parametrize("size", [(1, 1), (15, 400), (17, 19), (100, 100)])
@pytest.mark.parametrize("level", [0, 3])
def test_a_blank_or_tiny_image_has_no_fast_features(size, level):
    assert not len(detect_fast_features(np.full(size, 90, np.uint8), 100, None, level))


@pytest.mark.parametrize(("count", "share"), [(0, 1), (1, 1), (30, 1), (1000, 0.93)])
def test_cells_find_nearly_all_matches_in_each_of_two_like_images(texture, count, share):
    matrix = cv2.getRotationMatrix2D((200, 150), 20, 0.9)
    images = texture, warped(texture, matrix[:, :2], matrix[:, 2])
    own, other = (unit_descriptors(detect_fast_features(i, 1000).descriptor) for i in images)
    expected = set(map(tuple, mutual_matches(own[:count], other, 0.7)[0].tolist()))
    image = np.repeat([0, 1], len(other))
    pairs, ratios = DescriptorCells(own[:count]).matches(np.vstack([other, other]), image, 0.7)
    assert (np.diff(ratios) >= 0).all()
    for number in (0, 1):
        found = pairs[image[pairs[:, 1]] == number] - [0, number * len(other)]
        assert len(set(found[:, 0])) == len(found) <= len(expected) / share
        assert len(expected & set(map(tuple, found.tolist()))) >= share * len(expected)


def test_matches_are_mutual_and_pass_the_ratio_test(rng):
    first, second = (unit_rows(rng.normal(size=(n, 8))).astype(np.float32) for n in (200, 150))
    distances = np.linalg.norm(first[:, None] - second, axis=2)
    nearest, runner_up = np.sort(distances, axis=0)[:2]
    expected = [
        [i, j]
        for j, i in enumerate(distances.argmin(axis=0))
        if distances[i].argmin() == j and nearest[j] < 0.9 * runner_up[j]
    ]
    assert mutual_matches(first, second, 0.9)[0].tolist() == expected


@pytest.mark.parametrize("shape", [(480, 640), (377, 1241), (81, 163), (160, 161), (1, 1)])
def test_a_pyramid_has_opencvs_levels_with_their_edges_repeated(rng, shape):
    image = (255 * rng.integers(2, size=shape) | rng.integers(256, size=shape)).astype(np.uint8)
    pyramid, padded = Pyramid.of(image), []
    for level in range(len(pyramid.levels)):
        np.testing.assert_array_equal(pyramid.level(level), image)
        padded.append(np.pad(image, BORDER, "edge").ravel())
        image = cv2.pyrDown(image)
    np.testing.assert_array_equal(pyramid.data, np.concatenate(padded))


def align(reference, query, pixels, predicted, levels=(2, 0)):
    upright = np.tile(np.eye(2), (len(pixels), 1, 1))
    return align_patches(
        Pyramid.of(reference), pixels, Pyramid.of(query), predicted, upright, levels, 0.8
    )


def test_alignment_measures_the_affine_under_gain_and_bias(texture, rng):
    affine, shift = np.array([[1.08, 0.09], [-0.06, 0.94]]), np.array([-20.0, 15.0])
    query = (0.6 * warped(texture, affine, shift) + 30).astype(np.uint8)
    pixels = rng.uniform([60, 60], [320, 230], (100, 2))
    true = pixels @ affine.T + shift
    found = align(texture, query, pixels, true + rng.uniform(-5, 5, true.shape))
    assert np.mean(found.correlation > 0.9) > 0.95
    assert np.median(np.linalg.norm(found.pixel - true, axis=1)) < 0.1
    assert np.median(np.abs(found.warp - affine).max(axis=(1, 2))) < 0.025


def test_kept_templates_measure_what_has_changed_since(texture, rng):
    first, since = np.array([[1.2, 0.2], [-0.15, 0.9]]), np.array([[1.03, 0.04], [-0.04, 0.98]])
    shift, reference = np.array([-40.0, 35.0]), Pyramid.of(texture)
    query = Pyramid.of(warped(texture, since @ first, shift))
    pixels = np.vstack([rng.uniform([60, 80], [260, 220], (99, 2)), [-50, 0]])
    warps, rows = np.tile(first, (100, 1, 1)), np.arange(1, 100, 2)
    templates = warped_templates(reference.data, reference.levels, pixels, warps, 1, 0)
    true = pixels[rows] @ (since @ first).T + shift
    true[-1] = 100  # only its template is off the image
    start, unchanged = true + rng.uniform(-2, 2, true.shape), np.tile(np.eye(2), (50, 1, 1))
    found = align_templates(templates, rows, query, start, unchanged, 0, 0.8)
    assert np.mean(found.correlation > 0.9) > 0.9
    assert found.correlation[-1] == 0
    assert np.median(np.linalg.norm(found.pixel - true, axis=1)) < 0.1
    assert np.median(np.abs(found.warp - since).max(axis=(1, 2))) < 0.025


def test_alignment_rejects_other_content(texture, rng):
    pixels = rng.uniform([30, 30], [370, 270], (200, 2))
    assert np.mean(align(texture, texture[::-1].copy(), pixels, pixels).correlation > 0) < 0.15
    assert not align(texture, np.full_like(texture, 90), pixels, pixels).correlation.any()


@pytest.mark.parametrize("place", [-1e9, -40, 1e9, np.nan, np.inf])
def test_alignment_never_reads_off_the_image(texture, place):
    inside, outside = np.array([[100.0, 100.0]]), np.array([[place, 100.0]])
    assert not align(texture, texture, inside, outside).correlation.any()
    assert not align(texture, texture, outside, inside).correlation.any()


def test_a_wall_in_the_shade_keeps_its_share_of_the_features(rng):
    texture = cv2.GaussianBlur(rng.normal(size=(480, 640)), (0, 0), 2)
    contrast = np.where(np.arange(640) < 320, 40, 20) / texture.std()
    found = detect_features(np.clip(128 + contrast * texture, 0, 255).astype(np.uint8), 800)
    assert (found.pixel[:, 0] > 320).mean() > 0.25
