"""Image and CompressedImage messages as grey images. Any object with their fields will do."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from p1ac_ros.support.arrays import Array, Byte2
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.images import AS_STORED, GREY, decode_image, to_grey


@dataclass(frozen=True)
class _Encoding:
    channels: int
    channel_bytes: int = 1
    conversion: int | None = None  # OpenCV's, to grey
    grey_channel: int = 0  # for those that need no conversion


# ROS names a mosaic by its first two rows, and OpenCV by the two pixels from (1, 1).
_MOSAICS = {
    "rggb": cv2.COLOR_BayerBG2GRAY,
    "bggr": cv2.COLOR_BayerRG2GRAY,
    "gbrg": cv2.COLOR_BayerGR2GRAY,
    "grbg": cv2.COLOR_BayerGB2GRAY,
}
_FAMILIES = {
    "mono": (1, None),
    "bgr": (3, cv2.COLOR_BGR2GRAY),
    "rgb": (3, cv2.COLOR_RGB2GRAY),
    "bgra": (4, cv2.COLOR_BGRA2GRAY),
    "rgba": (4, cv2.COLOR_RGBA2GRAY),
    **{f"bayer_{mosaic}": (1, conversion) for mosaic, conversion in _MOSAICS.items()},
}
_ENCODINGS = {
    **{
        f"{family}{8 * size}": _Encoding(channels, size, conversion)
        for family, (channels, conversion) in _FAMILIES.items()
        for size in (1, 2)
    },
    "8UC1": _Encoding(1),
    "8UC3": _Encoding(3, conversion=cv2.COLOR_BGR2GRAY),
    "8UC4": _Encoding(4, conversion=cv2.COLOR_BGRA2GRAY),
    **dict.fromkeys(("uyvy", "yuv422"), _Encoding(2, grey_channel=1)),
    **dict.fromkeys(("yuyv", "yuv422_yuy2"), _Encoding(2, grey_channel=0)),
}
_DEPTH_ENCODINGS = ("16UC1", "32FC1")  # REP 118
_SENSOR_BITS = (8, 10, 12, 14, 16)
_JPEG_START = b"\xff\xd8"


def grey_from(message: Any) -> Byte2:
    if not len(message.data):
        raise InputError("the image is empty")
    return _from_raw(message) if hasattr(message, "encoding") else _from_compressed(message)


def is_depth(message: Any, topic: str) -> bool:
    """By the encoding. Only the topic can tell for mono16, which serves both."""
    encoding = message.encoding if hasattr(message, "encoding") else message.format
    if encoding.startswith("mono16"):
        return "depth" in topic.lower()
    return encoding.startswith(_DEPTH_ENCODINGS) or "compressedDepth" in encoding


def raw_rows(message: Any, pixel_bytes: int) -> Byte2:
    """The bytes of an Image, without the padding of its rows."""
    height, width, step = message.height, message.width, message.step
    row_bytes = width * pixel_bytes
    if not (height and width):
        raise InputError(f"the image is empty: its size is {width}x{height}")
    if step < row_bytes:
        raise InputError(f"a step of {step} bytes cannot hold {width} {message.encoding} pixels")
    if len(message.data) < height * step:
        raise InputError(
            f"the image is cut short: {len(message.data)} bytes for {height} rows of {step}"
        )
    return np.frombuffer(message.data, np.uint8, height * step).reshape(height, step)[:, :row_bytes]


def _from_raw(message: Any) -> Byte2:
    encoding = _encoding_named(message.encoding)
    rows = raw_rows(message, encoding.channels * encoding.channel_bytes)
    if encoding.channel_bytes == 2:
        rows = rows.view(">u2" if message.is_bigendian else "<u2").astype(np.uint16)
    return _grey(rows.reshape(message.height, message.width, encoding.channels), encoding)


def _from_compressed(message: Any) -> Byte2:
    # Either a bare codec, such as "jpg", or "ORIGINAL; CODEC compressed [STORED]".
    original, _, storage = message.format.partition(";")
    if "compressedDepth" in message.format or original in _DEPTH_ENCODINGS:
        raise InputError(f"the format {message.format!r} is that of a depth image, not a picture")
    content = bytes(message.data)
    is_rgb, is_mosaic = storage.endswith(("rgb8", "rgb16")), original.startswith("bayer")
    if content.startswith(_JPEG_START) and not (is_rgb or is_mosaic):
        return to_grey(decode_image(content, GREY))  # spares decoding the colour planes
    pixels = np.atleast_3d(decode_image(content, AS_STORED))
    if pixels.dtype not in (np.uint8, np.uint16):
        raise InputError(f"the pixels are {pixels.dtype}, like a depth image's, not a picture's")
    if pixels.shape[2] > 1:
        return _grey(pixels[..., :3], _ENCODINGS["rgb8" if is_rgb else "bgr8"])
    return _grey(pixels, _encoding_named(original if is_mosaic else "mono8"))


def _encoding_named(name: str) -> _Encoding:
    if name in _DEPTH_ENCODINGS:
        raise InputError(f"the encoding {name!r} is that of a depth image, not a picture")
    if name not in _ENCODINGS:
        raise InputError(
            f"the encoding {name!r} is not supported; expected mono, RGB, BGR, Bayer or YUV 4:2:2"
        )
    return _ENCODINGS[name]


def _grey(pixels: Array, encoding: _Encoding) -> Byte2:
    if encoding.conversion is None:
        grey = pixels[..., encoding.grey_channel]
    else:
        grey = cv2.cvtColor(pixels, encoding.conversion)
    if grey.dtype == np.uint16:
        # Many drivers put 10 or 12 bits into the low end of 16, which would come out black.
        needed = int(grey.max()).bit_length()
        bits = next(bits for bits in _SENSOR_BITS if bits >= needed)
        grey = cv2.convertScaleAbs(grey, alpha=255 / (2**bits - 1))
    return to_grey(grey)
