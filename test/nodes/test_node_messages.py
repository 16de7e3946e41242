"""Conversions, on real messages that have been through ROS's serialization."""

import cv2
import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import CompressedImage, Image, RegionOfInterest

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.ros.messages.cameras import camera_from, camera_info_message
from p1ac_ros.ros.messages.geometry import header_message, stamp_ns_of
from p1ac_ros.ros.messages.images import grey_from, image_message
from p1ac_ros.ros.messages.maps import map_from, map_message
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.images import encode_jpeg, encode_png

BGR = np.random.default_rng(0).integers(0, 256, (6, 7, 3), np.uint8)
GREY = cv2.cvtColor(BGR, cv2.COLOR_BGR2GRAY)
PIXELS = {
    "mono8": GREY,
    "bgr8": BGR,
    "rgb8": BGR[..., ::-1],
    "bgra8": np.dstack([BGR, GREY]),
    "rgba8": np.dstack([BGR[..., ::-1], GREY]),
}
CAMERA = Camera(640, 480, 500, 510, 320, 240, (0.1, -0.05, 0.001, 0.002, 0.01))
HEADER = header_message(0, "map")


def sent(message, **changes):
    for field, value in changes.items():
        setattr(message, field, value)
    return deserialize_message(serialize_message(message), type(message))


@pytest.mark.parametrize("padding", [0, 5])
@pytest.mark.parametrize("encoding", PIXELS)
def test_every_encoding_gives_the_same_grey(encoding, padding):
    rows = np.pad(PIXELS[encoding].reshape(6, -1), ((0, 0), (0, padding)), constant_values=255)
    message = Image(height=6, width=7, encoding=encoding, step=rows.shape[1], data=rows.tobytes())
    np.testing.assert_array_equal(grey_from(sent(message)), GREY)


@pytest.mark.parametrize("pixels", [GREY, BGR])
def test_our_own_images_and_compressed_ones_come_back(pixels):
    png = CompressedImage(format="png", data=encode_png(pixels))
    for message in (image_message(pixels, HEADER), png):
        np.testing.assert_array_equal(grey_from(sent(message)), GREY)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"data": b""}, "empty"),
        ({"width": 0}, "empty"),
        ({"height": 7}, "cut short"),
        ({"step": 20}, "step of 20"),
        ({"encoding": "16UC1"}, "'16UC1' is not supported"),
    ],
)
def test_a_bad_image_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        grey_from(sent(image_message(BGR, HEADER), **changes))


@pytest.mark.parametrize(
    ("image_format", "data", "cause"),
    [
        ("jpeg", b"no image", "damaged"),
        ("jpeg", encode_jpeg(BGR, 90)[:-10], "cut short"),
        ("16UC1; compressedDepth png", encode_png(GREY), "depth image"),
    ],
    ids=["garbage", "short", "depth"],
)
def test_a_bad_compressed_image_is_refused(image_format, data, cause):
    with pytest.raises(InputError, match=cause):
        grey_from(sent(CompressedImage(format=image_format, data=data)))


def test_a_calibration_comes_back():
    assert camera_from(sent(camera_info_message(CAMERA))) == CAMERA
    ideal = camera_from(sent(camera_info_message(CAMERA), distortion_model="", d=[]))
    assert ideal == Camera(640, 480, 500, 510, 320, 240)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"k": np.zeros(9)}, "not calibrated"),
        ({"k": np.array([np.nan, 0, 1, 0, 1, 1, 0, 0, 1])}, "focal length"),
        ({"k": np.array([1.0, 3, 1, 0, 1, 1, 0, 0, 1])}, "K must be"),
        ({"distortion_model": ""}, "distortion model"),
        ({"binning_x": 2}, "binning"),
        ({"roi": RegionOfInterest(width=320, height=240)}, "regions of interest"),
    ],
)
def test_a_calibration_that_would_give_wrong_poses_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        camera_from(sent(camera_info_message(CAMERA), **changes))


def test_a_stamp_keeps_its_nanoseconds_or_is_refused():
    assert stamp_ns_of(sent(header_message(1_700_000_000_123_456_789, ""))) % 1000 == 789
    with pytest.raises(InputError, match="cannot hold"):
        header_message(2**31 * 10**9, "")


def test_a_map_message_holds_what_the_file_does(room, tmp_path):
    map_from(sent(map_message(room.map, HEADER))).save(tmp_path / "received.p1map")
    with np.load(tmp_path / "received.p1map") as received, np.load(room.map_file) as original:
        for name in set(original) - {"view_pose"}:
            np.testing.assert_array_equal(received[name], original[name], err_msg=name)
        np.testing.assert_allclose(received["view_pose"], original["view_pose"], atol=1e-12)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"views": []}, "empty"),
        ({"descriptor_size": 0}, "observation_descriptor"),
        ({"point_position": [1.0, 2.0]}, "point_position must hold N x 3"),
        ({"observation_point": [0]}, "observations' point"),
        ({"vocabulary": []}, "vocabulary"),
    ],
)
def test_a_damaged_map_message_is_refused(room, changes, cause):
    with pytest.raises(InputError, match=cause):
        map_from(sent(map_message(room.map, HEADER), **changes))


def test_a_damaged_view_is_named(room):
    message = map_message(room.map, HEADER)
    orientation = message.views[1].pose.orientation
    orientation.x = orientation.y = orientation.z = orientation.w = 0.0
    with pytest.raises(InputError, match=f"{message.views[1].name}.*unit quaternion"):
        map_from(sent(message))
