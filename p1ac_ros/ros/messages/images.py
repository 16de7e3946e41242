"""Images, raw and compressed."""

import cv2
import numpy as np
from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import Header

from p1ac_ros.ros.messages.sequences import flattened
from p1ac_ros.support.arrays import Array, Byte2
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.images import decode_image, to_grey

# The bytes of a pixel, and OpenCV's conversion to grey.
_ENCODINGS = {
    "mono8": (1, None),
    "bgr8": (3, cv2.COLOR_BGR2GRAY),
    "rgb8": (3, cv2.COLOR_RGB2GRAY),
    "bgra8": (4, cv2.COLOR_BGRA2GRAY),
    "rgba8": (4, cv2.COLOR_RGBA2GRAY),
}


def image_message(image: Array, header: Header) -> Image:
    """From a uint8 image that is grey or BGR."""
    height, width = image.shape[:2]
    return Image(
        header=header,
        height=height,
        width=width,
        encoding="mono8" if image.ndim == 2 else "bgr8",
        step=image.size // height,
        data=flattened(image, np.uint8),
    )


def grey_from(message: Image | CompressedImage) -> Byte2:
    if not message.data:
        raise InputError("the image is empty")
    return _from_raw(message) if isinstance(message, Image) else _from_compressed(message)


def _from_compressed(message: CompressedImage) -> Byte2:
    if "compressedDepth" in message.format:
        raise InputError(f"the format {message.format!r} is that of a depth image")
    return to_grey(decode_image(message.data.tobytes()))


def _from_raw(message: Image) -> Byte2:
    if message.encoding not in _ENCODINGS:
        raise InputError(
            f"the encoding {message.encoding!r} is not supported; "
            f"expected one of {', '.join(_ENCODINGS)}"
        )
    channels, conversion = _ENCODINGS[message.encoding]
    height, width, step = message.height, message.width, message.step
    if not (height and width):
        raise InputError(f"the image is empty: its size is {width}x{height}")
    if step < width * channels:
        raise InputError(f"a step of {step} bytes cannot hold {width} {message.encoding} pixels")
    if len(message.data) < height * step:
        raise InputError(
            f"the image is cut short: {len(message.data)} bytes for {height} rows of {step}"
        )
    rows = np.frombuffer(message.data, np.uint8, height * step).reshape(height, step)
    pixels = rows[:, : width * channels].reshape(height, width, channels)
    return to_grey(pixels) if conversion is None else cv2.cvtColor(pixels, conversion)
