"""Decoding and encoding images, and bringing them to 8-bit grey."""

import cv2
import numpy as np

from p1ac_ros.support.arrays import Array, Byte2
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.files import PathLike, read_bytes

# A calibration describes the sensor's rows and columns, whichever way the camera was held.
GREY = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_IGNORE_ORIENTATION
GREY_OR_BGR = cv2.IMREAD_ANYCOLOR | cv2.IMREAD_IGNORE_ORIENTATION
AS_STORED = cv2.IMREAD_UNCHANGED

_JPEG_START, _JPEG_SCAN, _JPEG_END = b"\xff\xd8", b"\xff\xda", b"\xff\xd9"
_PNG_START, _PNG_END = b"\x89PNG", b"IEND"


def decode_image(content: bytes, mode: int = GREY_OR_BGR) -> Array:
    if _is_cut_short(content):
        raise InputError("the image is cut short")
    try:
        image = cv2.imdecode(np.frombuffer(content, np.uint8), mode)
    except cv2.error:
        image = None
    if image is None:
        raise InputError("the image is damaged or in an unknown format")
    return image


def read_image(path: PathLike, mode: int = GREY_OR_BGR) -> Array:
    content = read_bytes(path)
    with blaming(path):
        return decode_image(content, mode)


def encode_png(image: Array) -> bytes:
    return cv2.imencode(".png", image)[1].tobytes()


def encode_jpeg(image: Array, quality: int) -> bytes:
    options = [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1]
    return cv2.imencode(".jpg", image, options)[1].tobytes()


def to_grey(image: Array) -> Byte2:
    """A contiguous grey image from a uint8 one that is grey, BGR or BGRA."""
    if not isinstance(image, np.ndarray) or image.dtype != np.uint8:
        found = image.dtype if isinstance(image, np.ndarray) else type(image).__name__
        raise InputError(f"the image must be a uint8 array, not {found}")
    if image.size == 0 or image.ndim < 2 or image.shape[2:] not in ((), (1,), (3,), (4,)):
        raise InputError(f"the image must have shape (H, W) or (H, W, 3), not {image.shape}")
    image = np.ascontiguousarray(image)
    if image.shape[2:] in ((), (1,)):
        return image.reshape(image.shape[:2])
    return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)


def _is_cut_short(content: bytes) -> bool:
    # Some OpenCV versions fill the missing rows of a JPEG with grey and report success.
    if content.startswith(_JPEG_START):
        first_scan = _first_jpeg_scan(content)
        return content.find(_JPEG_END, first_scan) < 0
    return content.startswith(_PNG_START) and _PNG_END not in content


def _first_jpeg_scan(content: bytes) -> int:
    """Step over the header's segments, where a thumbnail may have an end marker of its own."""
    position = len(_JPEG_START)
    while content[position : position + 1] == b"\xff":
        if content.startswith(_JPEG_SCAN, position):
            break
        if content.startswith(b"\xff\xff", position):
            position += 1
        else:
            position += 2 + int.from_bytes(content[position + 2 : position + 4], "big")
    return position
