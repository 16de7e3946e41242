"""Images of more than eight bits, in memory, in files and in bags."""

import cv2
import numpy as np
import pytest
from helpers.bag_writing import Messages, write_entries
from helpers.mapping import score_of, shortened

from p1ac_ros.io.recording import open_recording
from p1ac_ros.support.contrast import Contrast
from p1ac_ros.support.images import to_grey

RAMP = np.tile(np.arange(256), (200, 1))


def with_hot_pixel(grey):
    wide = grey.astype(np.uint16) << 2
    wide[7, 9] = 65535
    return wide


def thermal(grey):
    return 29000 + 2 * grey.astype(np.uint16)


def test_a_hot_pixel_changes_nothing_else():
    found = Contrast().to_bytes(with_hot_pixel(RAMP))
    assert found[7, 9] == 255
    np.testing.assert_allclose(found[8:], RAMP[8:], atol=1)


@pytest.mark.parametrize(
    "wide", [thermal(RAMP), (RAMP - 128).astype(np.int8), 290 + RAMP / 50, RAMP * 1e-6]
)
def test_a_narrow_or_shifted_range_is_stretched(wide):
    row = Contrast().to_bytes(wide)[0].astype(int)
    assert (np.diff(row) >= 0).all()
    assert np.ptp(row) > 150


def test_the_scale_holds_while_the_picture_fits_it_and_then_follows():
    contrast = Contrast()
    first = contrast.to_bytes(thermal(RAMP))
    warmer = thermal(RAMP)
    warmer[:50] += 100
    np.testing.assert_array_equal(contrast.to_bytes(warmer)[50:], first[50:])
    np.testing.assert_array_equal(contrast.to_bytes(thermal(RAMP) + 9000), first)


def test_a_covered_lens_is_not_stretched_into_noise(rng):
    assert Contrast().to_bytes(rng.integers(60, 64, (50, 50)).astype(np.uint16)).std() < 6


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300, 0.0])
def test_numbers_that_are_no_brightness_do_no_harm(value):
    assert not np.ptp(Contrast().to_bytes(np.full((8, 8), value)))
    spoilt = RAMP / 255
    spoilt[0, :40] = value
    np.testing.assert_allclose(Contrast().to_bytes(spoilt)[1:], RAMP[1:], atol=1)


def test_files_of_ten_bits_are_localized(room, p1ac, tmp_path):
    query, walk = shortened(room.query_folder, tmp_path / "query", 2), tmp_path / "walk.txt"
    recording = open_recording(query)
    for frame in recording.frames:
        wide = with_hot_pixel(to_grey(recording.image(frame)))
        frame.path.write_bytes(cv2.imencode(".png", wide)[1].tobytes())
    assert p1ac("localize", query, "--map", room.map_file, "-o", walk).status == 0
    assert score_of(walk, query).recall == 1


def test_a_16uc1_topic_is_a_picture_once_it_is_named(room, p1ac, tmp_path):
    query, walk = shortened(room.query_folder, tmp_path / "query", 2), tmp_path / "walk.txt"
    recording, messages = open_recording(query), Messages(is_ros1=False)
    entries = [("/cam/camera_info", 0, messages.camera_info(recording.camera))]
    for frame in recording.frames:
        image = messages.raw(frame.stamp_ns, "16UC1", thermal(to_grey(recording.image(frame))))
        entries.append(("/cam/image_raw", frame.stamp_ns, image))
    bag = write_entries(tmp_path / "bag.mcap", messages, entries)
    arguments = ("localize", bag, "--map", room.map_file, "-o", walk)
    assert "if one is a picture, name it with --image-topic" in p1ac(*arguments).err
    assert p1ac(*arguments, "--image-topic", "/cam/image_raw").status == 0
    assert score_of(walk, query).recall == 1
