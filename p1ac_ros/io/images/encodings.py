"""Image and CompressedImage messages as grey images. Any object with their fields will do."""

import re
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from p1ac_ros.support.arrays import Array, Byte2
from p1ac_ros.support.contrast import Contrast
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.images import AS_STORED, GREY, JPEG_START, decode_image, to_grey


@dataclass(frozen=True)
class _Encoding:
    channels: int
    dtype: str = "u1"
    conversion: int | None = None  # OpenCV's, to grey
    grey_channel: int = 0  # for those that need no conversion
    planes: float = 1.0  # a planar image's size, over that of its first plane, the luma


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
_NUMBERS = {"8U": "u1", "8S": "i1", "16U": "u2", "16S": "i2", "32S": "i4", "32F": "f4", "64F": "f8"}
_ENCODINGS = {
    **{
        f"{family}{8 * size}": _Encoding(channels, f"u{size}", conversion)
        for family, (channels, conversion) in _FAMILIES.items()
        for size in (1, 2)
    },
    # OpenCV's types. Two channels hold no picture.
    **{
        f"{name}C{count}": _Encoding(_FAMILIES[family][0], dtype, _FAMILIES[family][1])
        for name, dtype in _NUMBERS.items()
        for count, family in (("", "mono"), (1, "mono"), (3, "bgr"), (4, "bgra"))
    },
    **dict.fromkeys(("nv12", "nv21"), _Encoding(1, planes=1.5)),
    "nv24": _Encoding(1, planes=3),
    **dict.fromkeys(("uyvy", "yuv422"), _Encoding(2, grey_channel=1)),
    **dict.fromkeys(("yuyv", "yuv422_yuy2"), _Encoding(2, grey_channel=0)),
}
_DEPTH_ENCODINGS = ("16UC1", "32FC1")  # REP 118
_INFRARED = re.compile(r"(^|[/_])(ir|infra[a-z0-9]*|thermal)($|[/_])")
_PICTURE_FORMATS = re.compile(r"jpe?g|png|tif", re.IGNORECASE)


def grey_from(message: Any, topic: str = "", contrast: Contrast | None = None) -> Byte2:
    """`contrast` is that of the topic's earlier images."""
    if not len(message.data):
        raise InputError("the image is empty")
    name = _encoding_of(message)
    if "compressedDepth" in name or (name.startswith(_DEPTH_ENCODINGS) and _is_named_depth(topic)):
        raise InputError(f"the encoding {name!r} is that of a depth image, not a picture")
    grey = _from_raw(message) if hasattr(message, "encoding") else _from_compressed(message)
    return to_grey((contrast or Contrast()).to_bytes(grey))


def is_depth(message: Any, topic: str) -> bool:
    """For choosing among topics. Only the name can tell for encodings that serve both."""
    encoding = _encoding_of(message)
    if encoding.startswith("mono16"):
        return _is_named_depth(topic)
    is_possible = encoding.startswith(_DEPTH_ENCODINGS) and not _INFRARED.search(topic.lower())
    return is_possible or "compressedDepth" in encoding


def raw_rows(message: Any, pixel_bytes: int, step: int | None = None) -> Byte2:
    """The bytes of an Image, without the padding of its rows."""
    height, width, step = message.height, message.width, message.step if step is None else step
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


def _encoding_of(message: Any) -> str:
    return str(message.encoding if hasattr(message, "encoding") else message.format)


def _is_named_depth(topic: str) -> bool:
    return "depth" in topic.lower() and not _INFRARED.search(topic.lower())


def _from_raw(message: Any) -> Array:
    encoding = _encoding_named(message.encoding)
    dtype, step = np.dtype(encoding.dtype), message.step
    if encoding.planes > 1 and message.height:
        # Some drivers give a step that makes height x step the size of all planes together.
        stride = int(len(message.data) / encoding.planes / message.height)
        step = stride if message.width <= stride < step else step
    rows = raw_rows(message, encoding.channels * dtype.itemsize, step)
    if dtype.itemsize > 1:
        rows = np.ascontiguousarray(rows)
    pixels = rows.view(dtype.newbyteorder(">" if message.is_bigendian else "<"))
    shape = (message.height, message.width, encoding.channels)
    return _grey(pixels.astype(dtype, copy=False).reshape(shape), encoding)


def _from_compressed(message: Any) -> Array:
    # Either a bare codec, such as "jpg", or "ORIGINAL; CODEC compressed [STORED]".
    original, _, storage = message.format.partition(";")
    if original == "zstd":
        raise InputError("the zstd transport is not supported; use the raw or compressed topic")
    # image_transport hands TIFF the channels as they came, and names no stored encoding then.
    is_unconverted = storage.strip() == "tiff compressed"
    stored = original if is_unconverted else storage.strip().rpartition(" ")[2]
    content, is_rgb = bytes(message.data), stored.startswith("rgb")
    is_mosaic = original.startswith("bayer") and not storage.endswith(("mono8", "mono16"))
    if content.startswith(JPEG_START) and not (is_rgb or is_mosaic):
        return decode_image(content, GREY)  # spares decoding the colour planes
    try:
        pixels = np.atleast_3d(decode_image(content, AS_STORED))
    except InputError:
        if not message.format or _PICTURE_FORMATS.search(message.format):
            raise
        raise InputError(
            f"the format {message.format[:40]!r} cannot be decoded; "
            "expected JPEG, PNG, TIFF, H.264 or H.265"
        ) from None
    if pixels.shape[2] > 2:
        return _grey(pixels[..., :3], _ENCODINGS["rgb8" if is_rgb else "bgr8"])
    is_mosaic = is_mosaic and pixels.dtype in (np.uint8, np.uint16)
    return _grey(pixels, _encoding_named(original if is_mosaic else "mono8"))


def _encoding_named(name: str) -> _Encoding:
    if name not in _ENCODINGS:
        raise InputError(
            f"the encoding {name[:40]!r} is not supported; expected mono, RGB, BGR, Bayer, YUV, "
            "NV, or one of OpenCV's types with 1, 3 or 4 channels"
        )
    return _ENCODINGS[name]


def _grey(pixels: Array, encoding: _Encoding) -> Array:
    if encoding.conversion is None:
        return pixels[..., encoding.grey_channel]
    if pixels.dtype not in (np.uint8, np.uint16):  # OpenCV converts only these and float32
        with np.errstate(over="ignore"):
            pixels = pixels.astype(np.float32)
    return cv2.cvtColor(pixels, encoding.conversion)
