"""The cameras in a document of keys and values, such as a YAML file."""

import re
from typing import Any

from p1ac_ros.io.calibrations.formats.slam_settings import slam_cameras
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.yaml_text import parse_yaml

Cameras = dict[str, dict[str, Any]]

CAMERA_NAME = re.compile(r"cam\d+")  # as Kalibr's


def yaml_cameras(text: str) -> Cameras:
    return document_cameras(parse_yaml(text))


def document_cameras(document: Any) -> Cameras:
    cameras = {"": document}
    if isinstance(document, dict):
        chain = {key: value for key, value in document.items() if CAMERA_NAME.fullmatch(key)}
        cameras = chain or slam_cameras(document) or cameras
    if not all(isinstance(camera, dict) for camera in cameras.values()):
        raise InputError("is not a camera calibration: expected keys such as camera_matrix")
    return cameras
