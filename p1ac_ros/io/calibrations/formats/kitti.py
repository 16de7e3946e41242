"""KITTI's calib.txt and calib_cam_to_cam.txt, for its rectified images."""

import re
from typing import Any

from p1ac_ros.io.calibrations.formats.documents import Cameras
from p1ac_ros.io.tables.numbers import words_in
from p1ac_ros.support.errors import InputError

_KEY = r'^[ \t"]*P(?:_rect_0)?(\d) ?:'
#: With several bare numbers, since YAML files have p1 and P1 too.
ROW_OF_NUMBERS = re.compile(_KEY + r'([ \t",;|]{0,9}[-+.\d][-+.\de]*[ \t",;|]){4}', re.I | re.M)

_PROJECTION = re.compile(_KEY + "(.*)", re.I | re.M)
_SIZE = re.compile(r'^[ \t"]*S_rect_0(\d) ?:(.*)', re.I | re.M)


def kitti_cameras(text: str) -> Cameras:
    """They differ only in where they stand, so that none need be named."""
    sizes = {number: words_in(numbers) for number, numbers in _SIZE.findall(text)}
    cameras: dict[str, dict[str, Any]] = {}
    for number, numbers in _PROJECTION.findall(text):
        if len(p := words_in(numbers)) != 12:
            raise InputError(f"P{number} must hold 12 numbers, not {len(p)}")
        camera = {
            "camera_matrix": p[0:3] + p[4:7] + p[8:11],
            "distortion_model": "none",
            "projection_matrix": p,
            **({"resolution": sizes[number]} if number in sizes else {}),
        }
        if cameras.setdefault(f"cam{number}", camera) != camera:
            raise InputError(f"has P{number} twice")
    first, *others = cameras.values()
    is_shared = all(other["camera_matrix"] == first["camera_matrix"] for other in others)
    return {"": first, **cameras} if is_shared else cameras
