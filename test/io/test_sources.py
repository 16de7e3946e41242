"""Plain folders and videos, telling sources apart, and keyframes."""

import dataclasses
import os
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
import trimesh
from helpers.fuzzing import fuzz

from p1ac_ros import Camera, InputError, OrientedPointMap
from p1ac_ros.geometry.camera import fitted_to
from p1ac_ros.geometry.poses import rigid
from p1ac_ros.io.images.folders import folder_footage
from p1ac_ros.io.images.videos import video_footage
from p1ac_ros.io.keyframes import choose_keyframes
from p1ac_ros.io.map_sources import MapChoice, open_map_source
from p1ac_ros.io.recording import Footage, RecordedFrame, open_recording
from p1ac_ros.io.trajectory import read_trajectory, write_trajectory
from p1ac_ros.reports.scoring import Score, Tolerance, true_poses
from p1ac_ros.simulation.room import BOXES
from p1ac_ros.simulation.walks import QUERY_CAMERA


@pytest.fixture
def query(room):
    recording = open_recording(room.query_folder)
    return dataclasses.replace(recording, frames=recording.frames[30:36])


def write_video(path, images, codec="mp4v"):
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*codec), 25, images[0].shape[1::-1])
    for image in images:
        writer.write(image)
    writer.release()
    return path


@pytest.fixture
def video(query, tmp_path):
    return write_video(tmp_path / "café 12:30.mp4", [query.image(f) for f in query.frames])


@pytest.mark.parametrize(
    ("names", "stamps"),
    [
        ("IMG_9.JPG img_10.png", "0 1"),
        ("000009.png 000010.png", "9 10"),
        ("1305031102.18.png 1305031102.2.png", "1305031102.18 1305031102.2"),
        ("20240131120000.png 20240131120005.png", "0 1"),
        ("1403636579763555584.png", "1403636579.763555584"),
    ],
)
def test_a_plain_folder_is_ordered_and_stamped_by_its_names(tmp_path, names, stamps):
    for name in (*names.split(), "._IMG_9.JPG", "notes.txt"):
        (tmp_path / name).touch()
    frames = folder_footage(tmp_path).frames
    assert [frame.name for frame in frames] == names.split()
    assert [frame.stamp_text for frame in frames] == stamps.split()


@pytest.mark.parametrize("kind", ["folder", "video"])
def test_a_folder_and_a_video_are_localized(p1ac, room, query, video, tmp_path, kind, caplog):
    (folder := tmp_path / "images").mkdir()
    for frame in query.frames:
        shutil.copy(frame.path, folder)
    fitted_to(QUERY_CAMERA, 1280, 960).save(tmp_path / "full.yaml")
    source = video if kind == "video" else folder
    arguments = ("localize", source, "--map", room.map_file, "-o", tmp_path / "out")
    assert "no calibration; give one with --camera" in p1ac(*arguments).err

    assert p1ac(*arguments, "--camera", tmp_path / "full.yaml").status == 0
    assert "full.yaml: the calibration is for 1280x960, and is scaled" in caplog.text
    found = read_trajectory(tmp_path / "out")
    stamps = np.arange(6) / 25 if kind == "video" else [frame.stamp for frame in query.frames]
    np.testing.assert_allclose(found.stamps, stamps, rtol=0, atol=1e-9)
    assert Score.of(found.map_from_camera, true_poses(query), Tolerance(0.02, 0.5)).recall == 1


@pytest.mark.parametrize(
    ("suffix", "codec"), [(".avi", "MJPG"), (".mkv", "FFV1"), (".mov", "mp4v")]
)
def test_a_video_of_any_name_is_read_in_any_order(tmp_path, suffix, codec):
    images = [np.full((48, 64, 3), 40 * i, np.uint8) for i in range(5)]
    path = write_video(tmp_path / f"steps{suffix}", images, codec)
    footage = video_footage(path.rename(path.with_stem(os.fsdecode(b"caf\xe9"))), None)
    order = [3, 3, 0, 4, 1]
    assert [round(footage.read(footage.frames[i]).mean() / 40) for i in order] == order


@pytest.mark.parametrize(
    ("suffix", "codec"), [(".avi", "MJPG"), (".mkv", "FFV1"), (".mp4", "mp4v")]
)
def test_fuzzing_a_video(tmp_path, suffix, codec):
    def read(path):
        footage = video_footage(path, None)
        return [footage.read(frame) for frame in footage.frames]

    images = [np.full((16, 32, 3), 40 * i, np.uint8) for i in range(3)]
    path = write_video(tmp_path / f"steps{suffix}", images, codec)
    fuzz(read, path, path.read_bytes(), 100)


def test_a_phones_video_is_turned_upright_unless_its_calibration_is_not(video):
    def matrix(a, b, c, d):
        return struct.pack(">9i", a << 16, b << 16, 0, c << 16, d << 16, 0, 0, 0, 1 << 30)

    stored = video_footage(video, None)
    stored = stored.read(stored.frames[0])
    before, _, after = video.read_bytes().rpartition(
        matrix(1, 0, 0, 1)
    )  # the track's, to turn clockwise
    video.write_bytes(before + matrix(0, 1, -1, 0) + after)
    portrait = Camera(480, 640, 500.0, 500.0, 239.5, 319.5)
    for camera, turns in ((None, -1), (portrait, -1), (QUERY_CAMERA, 0)):
        footage = video_footage(video, camera)
        np.testing.assert_array_equal(footage.read(footage.frames[0]), np.rot90(stored, turns))


def test_what_cannot_be_used_gives_one_message(p1ac, room, video, tmp_path):
    Camera(640, 360, 500.0, 500.0, 319.5, 179.5).save(wide := tmp_path / "wide.yaml")
    (tmp_path / "out").write_text("earlier")
    for arguments, cause in [
        ((video, "--camera", wide), "wide.yaml: does not fit"),
        ((room.query_folder, "--camera", wide), "another shape"),
        ((wide,), "wide.yaml: is not a bag"),
        ((tmp_path,), "holds no images, bag, COLMAP model"),
        ((room.query_folder, "--image-topic", "/left"), "--image-topic does not apply to a TUM"),
    ]:
        run = p1ac("localize", *arguments, "--map", room.map_file, "-o", tmp_path / "out")
        (line,) = run.err.splitlines()
        assert run.status == 2
        assert cause in line
    assert (tmp_path / "out").read_text() == "earlier"


def test_ffmpeg_adds_nothing_to_the_refusal_of_a_video_that_is_cut_short(video):
    video.write_bytes(video.read_bytes()[:5000])
    # In a new process, as FFmpeg's verbosity is set once.
    command = [sys.executable, "-m", "p1ac_ros", "play", video, "--camera", video.with_name("c")]
    QUERY_CAMERA.save(command[-1])
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OPENCV")}
    run = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert run.returncode == 2
    assert run.stderr.splitlines() == [
        f"Error: {video}: the video is damaged, cut short or in an unknown format"
    ]


def test_a_video_with_poses_and_a_mesh_makes_a_map(p1ac, query, video, tmp_path):
    halved = [rigid(pose[:3, :3], pose[:3, 3] / 2) for pose in true_poses(query)[:2]]
    write_trajectory(tmp_path / "poses.txt", zip(("0", "0.04"), halved, strict=True))
    walls = trimesh.util.concatenate([trimesh.creation.box(bounds=box) for box in BOXES])
    walls.export(tmp_path / "room.ply")
    options = {"poses": tmp_path / "poses.txt", "scale": 2, "mesh": tmp_path / "room.ply"}
    options |= {"camera": query.source / "camera.yaml", "output": tmp_path / "out"}
    assert p1ac("map", "build", video, *(f"--{k}={v}" for k, v in options.items())).status == 0
    built = OrientedPointMap.load(tmp_path / "out")
    assert [view.name for view in built.views] == [f"{video.name}@0.0{i}0000000" for i in (0, 4)]
    assert len(built.positions) > 1000  # far too short a baseline to triangulate them
    assert np.median(np.abs(built.positions[:, None, None] - BOXES).min(axis=(1, 2, 3))) < 1e-3


def keyframes_of(images):
    frames = [RecordedFrame.at(i, None, i) for i in range(len(images))]
    footage = Footage(Path("clip"), tuple(frames), lambda frame: images[frame.position])
    return [each.position for each in choose_keyframes(frames, footage)]


def test_keyframes_follow_the_motion_and_avoid_blur(room, rng):
    recording = open_recording(room.query_folder)
    moving = [recording.image(frame) for frame in recording.frames]
    sharp = [i for i in range(len(moving)) if i % 3 == 1]
    images = [each if i in sharp else cv2.blur(each, (7, 1)) for i, each in enumerate(moving)]
    chosen = keyframes_of(images)
    assert 8 <= len(chosen) <= 15
    assert set(chosen) <= set(sharp)
    trembling = [np.roll(moving[0], shift, axis=1) for shift in rng.integers(-5, 6, 48)]
    jumping = [np.roll(moving[0], 50 * (i // 4), axis=1) for i in range(48)]
    assert (len(keyframes_of(trembling)), len(keyframes_of(jumping))) == (8, 12)


def test_footage_that_is_thin_already_stays_whole(room):
    recording = open_recording(room.map_folder)
    images = [recording.image(recording.frames[i]) for i in (0, 0, *range(18))]
    assert keyframes_of(images) == list(range(20))


def test_a_dense_folder_is_thinned_unless_all_frames_are_wanted(room, tmp_path):
    assert len(open_map_source(room.query_folder, MapChoice()).images) < 15
    assert len(open_map_source(room.query_folder, MapChoice(all_frames=True)).images) == 60
    with pytest.raises(InputError, match="--images does not apply"):
        open_map_source(room.query_folder, MapChoice(images=tmp_path))
