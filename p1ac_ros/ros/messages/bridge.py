"""cv_bridge, for the installations and the images that it works with.

Run as a program, this module converts an image of each encoding, and prints those that worked.
"""

import functools
import importlib.util
import subprocess
import sys
from types import SimpleNamespace
from typing import Any

import numpy as np

from p1ac_ros.support.arrays import Byte2

# Not the 16-bit ones, which it scales as if all their bits were in use.
_PIXEL_BYTES = {
    "mono8": 1,
    **dict.fromkeys(("bayer_rggb8", "bayer_bggr8", "bayer_gbrg8", "bayer_grbg8"), 1),
    **dict.fromkeys(("yuv422", "yuv422_yuy2"), 2),
    **dict.fromkeys(("bgr8", "rgb8"), 3),
    **dict.fromkeys(("bgra8", "rgba8"), 4),
}


@functools.cache
def working_encodings() -> frozenset[str]:
    if importlib.util.find_spec("cv_bridge") is None:
        return frozenset()
    # In another process, since a cv_bridge that was built for another NumPy can crash its own.
    trial = subprocess.run([sys.executable, "-m", __name__], capture_output=True, text=True)
    return frozenset(trial.stdout.split() if trial.returncode == 0 else ())


def can_convert(message: Any) -> bool:
    """Only sound images with tight rows: some versions ignore the step, and none names a fault."""
    return bool(
        message.encoding in working_encodings()
        and not message.is_bigendian
        and message.width % 2 == 0
        and message.step == message.width * _PIXEL_BYTES[message.encoding]
        and 0 < len(message.data) == message.height * message.step
    )


def grey_from(message: Any) -> Byte2:
    return np.ascontiguousarray(_bridge().imgmsg_to_cv2(message, "mono8"))


@functools.cache
def _bridge() -> Any:
    from cv_bridge import CvBridge

    return CvBridge()


def _print_working_encodings() -> None:
    from cv_bridge import CvBridgeError

    side = 4
    for encoding, size in _PIXEL_BYTES.items():
        layout = {"height": side, "width": side, "step": side * size, "is_bigendian": 0}
        try:
            grey_from(SimpleNamespace(encoding=encoding, data=bytes(side * side * size), **layout))
        except CvBridgeError:
            continue
        print(encoding)


if __name__ == "__main__":
    _print_working_encodings()
