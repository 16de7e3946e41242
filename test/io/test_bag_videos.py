"""H.264 and H.265 in a bag's messages."""

import sys

import numpy as np
import pytest
from helpers.bag_writing import Messages, write_entries
from helpers.video import packets

from p1ac_ros import Camera, InputError
from p1ac_ros.io.images.video_packets import VideoDecoder
from p1ac_ros.io.layouts.layout import CameraChoice
from p1ac_ros.io.sources import open_source
from p1ac_ros.ros.runtime.launch_source import describe

CAMERA = Camera(128, 96, 100, 100, 63.5, 47.5)
ACROSS, DOWN = np.meshgrid(np.arange(128), np.arange(96))
IMAGES = [np.uint8(128 + 100 * np.sin(ACROSS / 7 + n / 2) * np.cos(DOWN / 9)) for n in range(45)]
STEP_NS = 10**8


def write_video(folder, transport, name, numbered):
    messages, entries = Messages(is_ros1=False), []
    entries.append(("/cam/camera_info", 1, messages.camera_info(CAMERA)))
    for order, (number, data) in enumerate(numbered):
        message = messages.video(transport, (number + 1) * STEP_NS, name, data)
        entries.append((f"/cam/image_raw/{transport}", 2 + order, message))
    return write_entries(folder / "video.mcap", messages, entries)


def numbers_read(bag):
    """Of the pictures, each checked to be the one that its stamp names."""
    recording = open_source(bag, CameraChoice())
    numbers = [frame.stamp_ns // STEP_NS - 1 for frame in recording.frames]
    for number, frame in [*zip(numbers, recording.frames, strict=True)][::-1][::3]:
        assert np.abs(recording.image(frame) - 1.0 * IMAGES[number]).mean() < 3
    return numbers


@pytest.mark.parametrize("b_frames", [0, 3])
@pytest.mark.parametrize(
    ("transport", "name", "encoder"),
    [
        ("compressed", "h264", "libx264"),
        ("compressed", "H.265", "libx265"),
        ("ffmpeg", "libx264", "libx264"),
        ("ffmpeg", "hevc;yuv420p;bgr8;bgr8", "libx265"),
        ("foxglove", "h264", "libx264"),
        ("foxglove", "h265", "libx265"),
    ],
)
def test_a_stream_is_read_from_its_first_keyframe(tmp_path, transport, name, encoder, b_frames):
    bag = write_video(tmp_path, transport, name, packets(IMAGES, encoder, b_frames)[4:])
    assert numbers_read(bag) == list(range(10, 45))
    source = describe("", "", str(bag), "/")
    assert (source["transport"], source["camera_info"]) == (transport, "/cam/camera_info")


@pytest.mark.parametrize("encoder", ["libx264", "libx265"])
def test_no_picture_follows_a_lost_packet_until_a_keyframe(tmp_path, caplog, encoder):
    kept = [each for each in packets(IMAGES, encoder) if each[0] not in (13, 30)]
    bag = write_video(tmp_path, "ffmpeg", encoder, kept)
    assert numbers_read(bag) == [*range(13), *range(20, 30), *range(40, 45)]
    assert "15 pictures on /cam/image_raw/ffmpeg lack their keyframe or a packet" in caplog.text


@pytest.mark.parametrize(
    ("name", "cause"), [("vp9", "the format 'vp9' cannot be decoded"), ("h264", "has no keyframe")]
)
def test_a_stream_that_gives_no_picture_is_refused_by_name(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        numbers_read(write_video(tmp_path, "foxglove", name, [(0, b"\x82\x49\x83\x42")]))


def test_without_pyav_the_remedy_is_named(tmp_path, monkeypatch):
    bag = write_video(tmp_path, "compressed", "h264", packets(IMAGES[:2], "libx264"))
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(InputError, match="pip install av"):
        numbers_read(bag)


@pytest.mark.parametrize(("codec", "encoder"), [("h264", "libx264"), ("hevc", "libx265")])
def test_a_decoder_recovers_from_any_bytes(rng, codec, encoder):
    stream, decoder = [data for _, data in packets(IMAGES[:10], encoder)], VideoDecoder(codec)
    for data in stream * 30:
        damaged = bytearray(data[: rng.integers(len(data) + 1)])
        for place in rng.integers(60, size=3):
            damaged[place : place + 1] = rng.bytes(1)
        decoder.decode(bytes(damaged), None)
    found = [picture for data in stream * 2 for picture in decoder.decode(data, "whole")]
    assert [tag for tag, _ in [*found, *decoder.finish()]].count("whole") >= 10
