"""Images of every kind, on real messages that have been through ROS's serialization."""

import pickle
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
from helpers.bag_writing import Messages, write_entries
from helpers.robot import CAMERA_ONLY, sent
from rclpy.serialization import serialize_message
from sensor_msgs.msg import CompressedImage, Image

import p1ac_ros
from p1ac_ros.geometry.poses import pose_error
from p1ac_ros.io.bags.reader import IMAGE
from p1ac_ros.io.images import encodings
from p1ac_ros.io.trajectory import read_trajectory
from p1ac_ros.ros.messages import bridge
from p1ac_ros.ros.messages.geometry import header_message
from p1ac_ros.ros.messages.images import grey_from, image_message
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.images import encode_jpeg, encode_png

# Smooth, so that it survives a mosaic and JPEG, and with three very different channels.
ROWS, COLUMNS = np.mgrid[:24, :32]
BGR = np.dstack([10 + ROWS, 10 + 6 * COLUMNS + 2 * ROWS, 250 - COLUMNS]).astype(np.uint8)
RGB, GREY = BGR[..., ::-1], cv2.cvtColor(BGR, cv2.COLOR_BGR2GRAY)
HEADER = header_message(0, "camera")


def mosaic(pattern):
    channel = np.array(["bgr".index(colour) for colour in pattern]).reshape(2, 2)
    return BGR[ROWS, COLUMNS, channel[ROWS % 2, COLUMNS % 2]]


EIGHT_BITS = {
    "mono": GREY,
    "bgr": BGR,
    "rgb": RGB,
    "bgra": np.dstack([BGR, ~GREY]),
    "rgba": np.dstack([RGB, ~GREY]),
    **{f"bayer_{pattern}": mosaic(pattern) for pattern in ("rggb", "bggr", "gbrg", "grbg")},
}
PIXELS = {
    **{f"{name}8": pixels for name, pixels in EIGHT_BITS.items()},
    **{f"{name}16": pixels.astype(np.uint16) * 256 + 3 for name, pixels in EIGHT_BITS.items()},
    **{
        f"{name}C{channels}": (pixels.astype(float) * white / 255).astype(dtype)
        for name, dtype, white in (
            ("8U", "u1", 255),
            ("16U", "u2", 4095),
            ("16S", "i2", 16383),
            ("32S", "i4", 65535),
            ("32F", "f4", 1),
            ("64F", "f8", 255),
        )
        for channels, pixels in (("", GREY), (1, GREY), (3, BGR), (4, EIGHT_BITS["bgra"]))
    },
    **dict.fromkeys(("uyvy", "yuv422"), np.dstack([~GREY, GREY])),
    **dict.fromkeys(("yuyv", "yuv422_yuy2"), np.dstack([GREY, ~GREY])),
}
ENCODINGS = (*PIXELS, "8SC", "8SC1", "8SC3", "8SC4", "nv12", "nv21", "nv24")


def raw(encoding, pixels, padding=0, is_bigendian=False):
    ordered = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">" if is_bigendian else "<"))
    rows = ordered.reshape(len(pixels), -1).view(np.uint8)
    padded = np.pad(rows, ((0, 0), (0, padding)), constant_values=255)
    layout = {"height": len(pixels), "width": pixels.shape[1], "step": padded.shape[1]}
    return sent(
        Image(encoding=encoding, is_bigendian=int(is_bigendian), data=padded.tobytes(), **layout)
    )


def check_grey(found, tolerance):
    assert (found.dtype, found.shape) == (np.uint8, GREY.shape)
    np.testing.assert_allclose(found[1:-1, 1:-1], GREY[1:-1, 1:-1].astype(int), atol=tolerance)


@pytest.mark.parametrize(("padding", "is_bigendian"), [(0, False), (5, False), (3, True)])
@pytest.mark.parametrize("encoding", PIXELS)
def test_every_encoding_gives_the_same_grey(encoding, padding, is_bigendian):
    grey = grey_from(raw(encoding, PIXELS[encoding], padding, is_bigendian))
    check_grey(grey, tolerance=int(PIXELS[encoding].itemsize > 1 or "bayer" in encoding))


def encoded(grey, encoding):
    """A grey picture as a camera with that encoding would send it."""
    if encoding.startswith("nv"):
        image = raw(encoding, grey)
        return sent(image, data=bytes(image.data).ljust(3 * grey.size // (2 - ("24" in encoding))))
    like = PIXELS[encoding] if encoding in PIXELS else PIXELS[encoding.replace("8S", "8U")]
    pixels = np.dstack([grey] * np.atleast_3d(like).shape[2])
    if "8S" in encoding:
        return raw(encoding, (pixels.astype(int) - 128).astype(np.int8))
    return raw(
        encoding, (pixels * (like.max() / 255 if like.itemsize > 1 else 1)).astype(like.dtype)
    )


def test_every_encoding_gives_the_same_pose_through_the_node_and_a_bag(
    localizing, room, p1ac, tmp_path
):
    robot, messages = localizing(**CAMERA_ONLY), Messages(is_ros1=False)
    robot.plug_in_camera()
    robot.connect(first := robot.image(0))
    entries, live = [("/camera_info", 0, messages.camera_info(robot.recording.camera))], []
    for number, encoding in enumerate(ENCODINGS, start=1):
        image, stamp_ns = encoded(grey_from(first), encoding), robot.stamp_ns(0) + number * 10**7
        image.header = header_message(stamp_ns, "camera")
        live.append(robot.locate(image))
        recorded = messages.store.deserialize_cdr(serialize_message(image), IMAGE)
        entries.append(("/image", stamp_ns, recorded))
    bag, walk = write_entries(tmp_path / "bag.mcap", messages, entries), tmp_path / "walk.txt"
    assert p1ac("localize", bag, "--map", room.map_file, "-o", walk).status == 0
    poses = [*live, *read_trajectory(walk).map_from_camera]
    assert len(poses) == 2 * len(ENCODINGS)
    assert max(pose_error(pose, robot.truth(0))[0] for pose in poses) < 0.005


def test_tiff_keeps_the_channels_of_the_camera():
    data = cv2.imencode(".tiff", np.ascontiguousarray(RGB))[1].tobytes()
    check_grey(grey_from(sent(CompressedImage(format="rgb8; tiff compressed ", data=data))), 0)


@pytest.mark.parametrize("bits", [10, 12])
def test_few_bits_in_mono16_do_not_come_out_black(bits):
    check_grey(grey_from(raw("mono16", GREY.astype(np.uint16) << (bits - 8))), tolerance=1)


@pytest.mark.parametrize(("encoding", "planes"), [("nv12", 1.5), ("nv21", 1.5), ("nv24", 3)])
@pytest.mark.parametrize(("padding", "step_spans_all"), [(0, False), (8, False), (0, True)])
def test_a_planar_image_gives_its_luma(encoding, planes, padding, step_spans_all):
    image = raw(encoding, GREY, padding)
    data = bytes(image.data).ljust(round(planes * len(image.data)))
    step = round(planes * image.step) if step_spans_all else image.step
    check_grey(grey_from(sent(image, data=data, step=step)), tolerance=0)


@pytest.mark.parametrize("encoding", ["16UC1", "32FC1"])
def test_only_its_topic_makes_such_an_image_one_of_depth(encoding):
    image = raw(encoding, PIXELS[encoding])
    for topic in ("/camera/image_raw", "/depth_camera/ir/image", "/depth_camera/infra1/image"):
        check_grey(grey_from(image, topic), tolerance=1)
    with pytest.raises(InputError, match="depth image"):
        grey_from(image, "/camera/depth/image_rect_raw")


def test_a_mosaic_that_the_transport_made_grey_is_left_alone(rng):
    data = encode_jpeg(rng.integers(256, size=(24, 32), dtype=np.uint8), 95)
    plain, once_bayer = (
        grey_from(sent(CompressedImage(format=name, data=data)))
        for name in ("jpeg", "bayer_rggb8; jpeg compressed mono8")
    )
    np.testing.assert_array_equal(once_bayer, plain)


@pytest.mark.parametrize("pixels", [GREY, BGR])
def test_our_own_images_come_back(pixels):
    np.testing.assert_array_equal(grey_from(sent(image_message(pixels, HEADER))), GREY)


@pytest.mark.parametrize(
    ("image_format", "stored"),
    [
        *((name, "bgr8") for name in ("", "jpeg", "jpg", "JPEG", "mjpeg", "png")),
        ("bgr8; jpeg compressed bgr8", "bgr8"),
        ("rgb8; jpeg compressed bgr8", "bgr8"),
        ("rgb8; jpeg compressed rgb8", "rgb8"),
        ("mono8; jpeg compressed ", "mono8"),
        ("bgra8; png compressed bgr8", "bgr8"),
        ("rgb8; png compressed rgb8", "rgb8"),
        ("rgb16; png compressed bgr16", "bgr16"),
        ("mono16; png compressed ", "mono16"),
        ("bayer_rggb8; png compressed ", "bayer_rggb8"),
        ("png", "bgra8"),
        ("16UC1; png compressed ", "16UC1"),
    ],
)
def test_every_usual_format_gives_the_same_grey(image_format, stored):
    pixels = np.ascontiguousarray(PIXELS[stored])
    data = encode_png(pixels) if "png" in image_format else encode_jpeg(pixels, 98)
    check_grey(grey_from(sent(CompressedImage(format=image_format, data=data))), tolerance=2)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"data": b""}, "empty"),
        ({"width": 0}, "empty"),
        ({"height": 25}, "cut short"),
        ({"step": 20}, "step of 20"),
        ({"encoding": "32FC1"}, "step of 96"),
        ({"encoding": "64FC2"}, "'64FC2' is not supported"),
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
        ("zstd", bytes(40), "zstd transport"),
    ],
    ids=["garbage", "short", "depth", "zstd"],
)
def test_a_bad_compressed_image_is_refused(image_format, data, cause):
    with pytest.raises(InputError, match=cause):
        grey_from(sent(CompressedImage(format=image_format, data=data)))


THROUGH_THE_BRIDGE = """
import pickle, sys, types
from p1ac_ros.ros.messages import bridge
images = [types.SimpleNamespace(**fields) for fields in pickle.load(sys.stdin.buffer)]
greys = [bridge.grey_from(i).tolist() if bridge.can_convert(i) else None for i in images]
pickle.dump(greys, sys.stdout.buffer)
"""


def test_cv_bridge_and_our_converter_agree():
    rng = np.random.default_rng(0)
    images = [
        raw(encoding, rng.integers(0, 256, pixels.shape).astype(pixels.dtype), padding)
        for encoding, pixels in PIXELS.items()
        for padding in (0, 4)
    ]
    fields = [
        {name: getattr(image, name) for name in ("height", "width", "step", "encoding")}
        | {"is_bigendian": 0, "data": bytes(image.data)}
        for image in images
    ]
    # A distribution's cv_bridge serves its own Python, and not one with pip's NumPy.
    python = sys.executable if bridge.working_encodings() else "/usr/bin/python3"
    root = Path(p1ac_ros.__file__).parents[1]
    if not Path(python).exists() or subprocess.call([python, "-c", "import cv_bridge"]):
        pytest.skip("no Python here has cv_bridge")
    command = [python, "-c", THROUGH_THE_BRIDGE]
    greys = pickle.loads(subprocess.check_output(command, input=pickle.dumps(fields), cwd=root))
    compared = [(i, grey) for i, grey in zip(images, greys, strict=True) if grey is not None]
    assert {"mono8", "rgb8", "bgra8", "bayer_grbg8", "yuv422"} <= {i.encoding for i, _ in compared}
    for image, grey in compared:
        ours = encodings.grey_from(image)
        tolerance = int(python != sys.executable)  # two versions of OpenCV round differently
        np.testing.assert_allclose(ours, grey, atol=tolerance, err_msg=image.encoding)


def test_a_cv_bridge_that_crashes_is_left_alone(tmp_path, monkeypatch):
    (tmp_path / "cv_bridge.py").write_text("import os; os._exit(139)")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    assert not bridge.working_encodings.__wrapped__()
