"""Which reader a calibration file needs, by its content."""

import re
from collections.abc import Callable

from p1ac_ros.io.calibrations.formats.documents import Cameras, yaml_cameras
from p1ac_ros.io.calibrations.formats.kitti import ROW_OF_NUMBERS, kitti_cameras
from p1ac_ros.io.calibrations.formats.opencv_xml import xml_cameras
from p1ac_ros.io.calibrations.formats.ost import IMAGE_SECTION, ost_cameras

_FORMATS: tuple[tuple[re.Pattern[str], Callable[[str], Cameras]], ...] = (
    (re.compile(r"\A\s*(```\w*\s*)?<"), xml_cameras),
    (IMAGE_SECTION, ost_cameras),
    (ROW_OF_NUMBERS, kitti_cameras),
)


def cameras_in(text: str) -> Cameras:
    return next((read for mark, read in _FORMATS if mark.search(text)), yaml_cameras)(text)
