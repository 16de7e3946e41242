"""Decoding and encoding images, and bringing them to 8-bit grey."""

import io
import re
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress

import cv2
import numpy as np

from p1ac_ros.support.arrays import Array, Byte2
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.files import PathLike, read_bytes

try:
    import simplejpeg
except ImportError:  # apt lacks it. OpenCV then decodes, and lets some damage pass
    simplejpeg = None

MAX_SIDE_PX = 16384
MAX_PIXELS = 128_000_000
MAX_IMAGE_BYTES = 1_000_000_000

# A calibration describes the sensor's rows and columns, whichever way the camera was held.
GREY = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_IGNORE_ORIENTATION
GREY_OR_BGR = cv2.IMREAD_ANYCOLOR | cv2.IMREAD_IGNORE_ORIENTATION
AS_STORED = cv2.IMREAD_UNCHANGED

SizeCheck = Callable[[int, int], None]

JPEG_START, PNG_START = b"\xff\xd8", b"\x89PNG\r\n\x1a\n"
_OTHER_FORMATS = ("BMP", "JPEG", "JPEG2000", "PPM", "TIFF", "WEBP")
# For more, OpenCV wakes its threads, which then spin for about as long as a tracked frame takes.
_SERIAL_PIXELS = 1 << 16
_ORIENTATION_TAG = 0x0112
_SIDEWAYS = {5: (), 6: (1,), 7: (0, 1), 8: (0,)}  # the axes to flip, after transposing
# Many USB cameras leave a few stray bytes before a marker of a sound image.
_JPEG_DAMAGE = re.compile(r"Premature end|Corrupt JPEG data: (?!\d{1,2} extraneous)")


def check_image_limits(width: int, height: int) -> None:
    if max(width, height) > MAX_SIDE_PX or width * height > MAX_PIXELS:
        raise InputError(
            f"the image is {width}x{height}, which is over the limit of {MAX_SIDE_PX} pixels "
            f"a side and {MAX_PIXELS // 10**6} megapixels"
        )


def decode_image(
    content: bytes, mode: int = GREY_OR_BGR, check_size: SizeCheck = check_image_limits
) -> Array:
    """`check_size` may refuse the width and height before there is room for the pixels."""
    if content.startswith(JPEG_START) and simplejpeg:
        return _decode_jpeg(content, mode, check_size)
    if content.startswith(PNG_START):
        _check_png(content)
    check_size(*_declared_size(content))
    try:
        image = cv2.imdecode(np.frombuffer(content, np.uint8), mode)
    except cv2.error:
        image = None
    if image is None:
        raise InputError("the image is damaged or in an unknown format")
    return image


def read_image(path: PathLike, mode: int = GREY_OR_BGR) -> Array:
    content = read_bytes(path, MAX_IMAGE_BYTES)
    with blaming(path):
        return decode_image(content, mode)


def turned_by_exif(image: Array, path: PathLike) -> Array:
    """If the file that it came from says that it lies on its side."""
    from PIL import Image

    orientation = None
    with suppress(Exception), warnings.catch_warnings():  # damaged EXIF says nothing
        warnings.simplefilter("ignore")
        with Image.open(path) as photograph:
            orientation = photograph.getexif().get(_ORIENTATION_TAG)
    if orientation not in _SIDEWAYS:
        return image
    return np.ascontiguousarray(np.flip(image.swapaxes(0, 1), _SIDEWAYS[orientation]))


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
    grey, rows = np.empty(image.shape[:2], np.uint8), max(_SERIAL_PIXELS // image.shape[1], 1)
    for top in range(0, len(image), rows):
        cv2.cvtColor(image[top : top + rows], cv2.COLOR_BGR2GRAY, grey[top : top + rows])
    return grey


def _declared_size(content: bytes) -> tuple[int, int]:
    """From the header alone. OpenCV cannot tell the size without making room for the pixels."""
    if content.startswith(PNG_START):
        return int.from_bytes(content[16:20], "big"), int.from_bytes(content[20:24], "big")
    from PIL import Image  # slow to import, and JPEG and PNG do without it

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return Image.open(io.BytesIO(content), formats=_OTHER_FORMATS).size
    except Image.DecompressionBombError:
        raise InputError(
            f"the image is over the limit of {MAX_PIXELS // 10**6} megapixels"
        ) from None
    except (OSError, ValueError, OverflowError):
        raise InputError("the image is damaged or in an unknown format") from None


def _decode_jpeg(content: bytes, mode: int, check_size: SizeCheck) -> Array:
    # Not OpenCV, which prints a warning for damaged data and returns what is left of the image.
    try:
        height, width, stored, _ = simplejpeg.decode_jpeg_header(content, strict=False)
        check_size(width, height)
        colours = "GRAY" if mode == GREY or stored == "Gray" else "BGR"
        try:
            image: Array = simplejpeg.decode_jpeg(content, colours, strict=True)
        except ValueError as error:
            if _JPEG_DAMAGE.search(str(error)):
                raise
            image = simplejpeg.decode_jpeg(content, colours, strict=False)
    except InputError:
        raise
    except (ValueError, KeyError) as error:
        raise InputError(f"the image is damaged or cut short ({error})") from None
    return image[:, :, 0] if colours == "GRAY" else image


def _check_png(content: bytes) -> None:
    """Verify the chunks first: libpng would print a message of its own beside ours."""
    start, kind = len(PNG_START), b""
    while kind != b"IEND":
        end = start + 8 + int.from_bytes(content[start : start + 4], "big")
        if end + 4 > len(content):
            raise InputError("the image is damaged or cut short")
        kind, checksum = content[start + 4 : start + 8], content[end : end + 4]
        essential = kind[:1].isupper()
        if essential and zlib.crc32(content[start + 4 : end]).to_bytes(4, "big") != checksum:
            raise InputError("the image is damaged: a checksum does not match")
        start = end + 4
