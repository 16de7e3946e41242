"""The ost.txt or .ini that ROS's camera_calibration writes: a key, then its numbers."""

import re
from typing import Any

from p1ac_ros.io.calibrations.formats.documents import Cameras
from p1ac_ros.io.tables.numbers import words_in
from p1ac_ros.support.errors import InputError

IMAGE_SECTION = re.compile(r'^[ \t"]*\[image\][ \t",;]*$', re.IGNORECASE | re.MULTILINE)

_KEYS = {
    "width": "image_width",
    "height": "image_height",
    "camera matrix": "camera_matrix",
    "distortion": "distortion_coefficients",
    "rectification": "rectification_matrix",
    "projection": "projection_matrix",
}
_NUMBER = re.compile(r"[-+.\d]|nan$|inf$", re.IGNORECASE)
_FISHEYE_COEFFICIENTS = 4  # it names no model, but writes five or more for the others


def ost_cameras(text: str) -> Cameras:
    """Of a stereo pair, it has one camera after the other."""
    cameras = [_camera(part) for part in IMAGE_SECTION.split(text)[1:]]
    return {f"cam{number}": camera for number, camera in enumerate(cameras)}


def _camera(text: str) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    numbers: list[str] = []
    for line in text.split("\n"):
        words = words_in(line.partition("#")[0])
        start = next((i for i, word in enumerate(words) if _NUMBER.match(word)), len(words))
        if name := " ".join(words[:start]).lower().replace("_", " ").rstrip(":="):
            if (key := _KEYS.get(name, name)) in entries:
                raise InputError(f"has the key {name[:40]!r} twice")
            entries[key] = numbers = []
        numbers += words[start:]
    if len(entries.get("distortion_coefficients", ())) == _FISHEYE_COEFFICIENTS:
        entries["distortion_model"] = "equidistant"
    return {key: value for key, value in entries.items() if not key.startswith("[")}
