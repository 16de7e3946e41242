import os

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from p1ac_ros import InputError
from p1ac_ros.geometry.poses import interpolate, rigid
from p1ac_ros.io.recording import read_frames
from p1ac_ros.io.trajectory import read_trajectory, write_trajectory
from p1ac_ros.support.files import replacing, write_text
from p1ac_ros.support.images import decode_image, encode_jpeg, encode_png
from p1ac_ros.support.overwriting import TEXT


def yawed(degrees, x):
    return rigid(Rotation.from_euler("z", degrees, degrees=True).as_matrix(), [x, 0, 0])


def test_poses_are_interpolated_across_short_gaps_only(tmp_path):
    path = tmp_path / "poses.txt"
    write_trajectory(path, [("1.1", yawed(40, 4)), ("1.0", yawed(0, 0)), ("3.0", yawed(50, 9))])
    trajectory = read_trajectory(path)
    np.testing.assert_allclose(trajectory.at(1.025), yawed(10, 1), atol=1e-8)
    np.testing.assert_allclose(trajectory.at(3.0), yawed(50, 9), atol=1e-8)
    assert [trajectory.at(stamp) for stamp in (0.9, 2.0, 3.1)] == [None] * 3


@pytest.mark.parametrize("degrees", [1e-6, 1e-3, 179])
def test_interpolation_is_exact_for_tiny_and_large_turns(degrees):
    halfway = interpolate(yawed(10, 0), yawed(10 + degrees, 2), 0.5)
    np.testing.assert_allclose(halfway, yawed(10 + degrees / 2, 1), rtol=0, atol=1e-11)


def test_quaternions_are_x_y_z_w(tmp_path):
    (tmp_path / "poses.txt").write_text("5 1 0 0 0 0 0.70710678 0.70710678\n")
    np.testing.assert_allclose(
        read_trajectory(tmp_path / "poses.txt").at(5), yawed(90, 1), atol=1e-8
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1 0 0 0 0 0 1", "expected 8 fields"),
        ("1 0 0 0 0 0 0 0", "the quaternion has length 0"),
        ("1 0 nan 0 0 0 0 1", "expected a number, found 'nan'"),
        ("soon 0 0 0 0 0 0 1", "expected a stamp"),
    ],
)
def test_a_bad_pose_names_its_line(tmp_path, line, cause):
    (tmp_path / "poses.txt").write_text(f"# comment\n{line}\n")
    with pytest.raises(InputError, match=rf"poses\.txt, line 2: {cause}"):
        read_trajectory(tmp_path / "poses.txt")


def test_stamps_keep_their_nanoseconds_and_paths_their_spaces(tmp_path):
    (tmp_path / "café 1.png").touch()
    (tmp_path / "rgb.txt").write_text("1700000000.123456789 café 1.png\n", encoding="utf-8")
    (frame,) = read_frames(tmp_path / "rgb.txt")
    assert (frame.stamp_ns, frame.path.name) == (1700000000123456789, "café 1.png")


@pytest.mark.parametrize("encode", [encode_png, lambda image: encode_jpeg(image, 90)])
def test_an_image_that_is_cut_short_is_refused(encode, rng):
    content = encode(rng.integers(0, 256, (60, 80), np.uint8))
    assert decode_image(content + b"padding").shape == (60, 80)
    for length in (3, 100, len(content) // 2, len(content) - 20):
        with pytest.raises(InputError):
            decode_image(content[:length])


def test_a_few_stray_bytes_in_a_jpeg_are_no_damage(rng):
    content = encode_jpeg(rng.integers(0, 256, (60, 80), np.uint8), 90)
    padded = content[:-2] + bytes(20) + content[-2:]
    np.testing.assert_array_equal(decode_image(padded), decode_image(content))


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    def interrupted():
        with replacing(tmp_path / "out", TEXT) as stream:
            stream.write(b"half")
            raise KeyboardInterrupt

    write_text(tmp_path / "out", "earlier")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "earlier")]


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_text(tmp_path / "pipe", "pose")
    assert os.read(reader, 10) == b"pose"
    os.close(reader)
