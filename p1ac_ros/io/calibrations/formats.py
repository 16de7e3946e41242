"""The text of each tool's calibration files, as cameras with the same keys."""

import difflib
import re
from typing import Any
from xml.etree import ElementTree

from p1ac_ros.io.tables.numbers import words_in
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.yaml_text import parse_yaml

Cameras = dict[str, dict[str, Any]]

CAMERA_NAME = re.compile(r"cam\d+")  # as Kalibr's


def cameras_in(text: str) -> Cameras:
    """By name. The one under the empty name is meant where none is named."""
    if _XML_START.match(text):
        return _xml_cameras(text)
    if _IMAGE_SECTION.search(text):
        return _ost_cameras(text)
    if _ROW_OF_NUMBERS.search(text):
        return _kitti_cameras(text)
    return _document_cameras(parse_yaml(text))


def _document_cameras(document: Any) -> Cameras:
    cameras = {"": document}
    if isinstance(document, dict):
        chain = {key: value for key, value in document.items() if CAMERA_NAME.fullmatch(key)}
        cameras = chain or _slam_cameras(document) or cameras
    if not all(isinstance(camera, dict) for camera in cameras.values()):
        raise InputError("is not a camera calibration: expected keys such as camera_matrix")
    return cameras


# The settings of ORB-SLAM and stella_vslam.

_PINHOLE = ("fx", "fy", "cx", "cy")
_RADIAL_TANGENTIAL, _FISHEYE = ("k1", "k2", "p1", "p2", "k3"), ("k1", "k2", "k3", "k4")
_MODELS = {
    **dict.fromkeys(("pinhole", "perspective", "rectified"), ("plumb_bob", _RADIAL_TANGENTIAL)),
    **dict.fromkeys(("kannalabrandt8", "fisheye"), ("equidistant", _FISHEYE)),
    "equirectangular": ("equirectangular", ()),
}
#: These rectify a stereo pair themselves: the images are raw, and Camera.fx is not theirs.
_RAW_PAIRS = (
    {"camera_matrix": "{}.k", "distortion_coefficients": "{}.d"},
    {"camera_matrix": "stereorectifier.k_{}", "distortion_coefficients": "stereorectifier.d_{}"},
)


def _slam_cameras(document: dict[str, Any]) -> Cameras:
    """Empty if it is no such file. Of a stereo pair, the left camera is the one they localize."""
    settings = _flattened(document)
    left = next((name for name in ("camera1", "camera") if _has(settings, name)), None)
    if left is None:
        return {}
    size = {
        f"image_{side}": settings[f"camera.{key}"]
        for side, keys in (("width", ("width", "cols")), ("height", ("height", "rows")))
        for key in keys
        if f"camera.{key}" in settings
    }
    cameras = _raw_pair(settings) or [
        _camera(settings, name) for name in (left, "camera2") if _has(settings, name)
    ]
    named = {f"cam{number}": camera | size for number, camera in enumerate(cameras)}
    return {"": named["cam0"], **named}


def _flattened(document: dict[str, Any]) -> dict[str, Any]:
    """stella_vslam nests what the others write with a dot."""
    settings = {key.lower(): value for key, value in document.items()}
    for section in ("camera", "stereorectifier"):
        if isinstance(nested := settings.get(section), dict):
            settings |= {f"{section}.{key.lower()}": value for key, value in nested.items()}
    return settings


def _has(settings: dict[str, Any], name: str) -> bool:
    is_panorama = str(settings.get(f"{name}.model")).lower() == "equirectangular"
    return is_panorama or any(f"{name}.{key}" in settings for key in _PINHOLE)


def _camera(settings: dict[str, Any], name: str) -> dict[str, Any]:
    key = next((key for key in ("camera.type", "camera.model") if key in settings), "")
    if not key and f"{name}.k4" in settings:
        raise InputError("has k4, but no Camera.type or Camera.model to say that it is a fisheye")
    model, coefficients = _model(settings, key)
    if model == "equirectangular":
        return {"distortion_model": model}
    # k3 is optional for a pinhole, and all of them for rectified images.
    optional = {"k3"} if model == "plumb_bob" else set()
    if not any(f"{name}.{each}" in settings for each in coefficients):
        optional = set(coefficients)
    for wanted in (*_PINHOLE, *coefficients):
        if wanted not in optional and f"{name}.{wanted}" not in settings:
            close = difflib.get_close_matches(f"{name}.{wanted}", map(str, settings), 1, 0.91)
            note = f"; is {close[0][:40]!r} a misspelling of it?" if close else ""
            raise InputError(f"the key {name.title()}.{wanted} is missing{note}")
    return {
        "intrinsics": [settings[f"{name}.{key}"] for key in _PINHOLE],
        "distortion_coefficients": [settings.get(f"{name}.{key}", "0") for key in coefficients],
        "distortion_model": model,
    }


def _raw_pair(settings: dict[str, Any]) -> list[dict[str, Any]]:
    model, _ = _model(settings, "stereorectifier.model")
    return [
        {name: settings[key.format(side)] for name, key in keys.items()}
        | {"distortion_model": model}
        for keys in _RAW_PAIRS
        for side in ("left", "right")
        if all(key.format(side) in settings for key in keys.values())
    ]


def _model(settings: dict[str, Any], key: str) -> tuple[str, tuple[str, ...]]:
    name = settings.get(key, "pinhole")
    if not (isinstance(name, str) and name.lower() in _MODELS):
        found = repr(name[:40]) if isinstance(name, str) else "a list"
        raise InputError(f"{key.title()} must be one of {', '.join(_MODELS)}, not {found}")
    return _MODELS[name.lower()]


# KITTI's calib.txt and calib_cam_to_cam.txt.

_P_KEY = r'^[ \t"]*P(?:_rect_0)?(\d) ?:'
#: With several bare numbers, since YAML files have p1 and P1 too.
_ROW_OF_NUMBERS = re.compile(_P_KEY + r'([ \t",;|]{0,9}[-+.\d][-+.\de]*[ \t",;|]){4}', re.I | re.M)
_PROJECTION = re.compile(_P_KEY + "(.*)", re.I | re.M)
_SIZE = re.compile(r'^[ \t"]*S_rect_0(\d) ?:(.*)', re.I | re.M)


def _kitti_cameras(text: str) -> Cameras:
    """They differ only in where they stand, so that none need be named."""
    sizes = {number: words_in(numbers) for number, numbers in _SIZE.findall(text)}
    cameras: Cameras = {}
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


# OpenCV's XML.

_XML_START = re.compile(r"\s*(```\w*\s*)?<")
# The text is decoded already, whatever the declaration says.
_NOT_CONTENT = re.compile(r"<\?xml[^>]{0,200}>|^```.*|[\ud800-\udfff]", re.I | re.M)
_LEVELS = 4  # a chain, a camera, a matrix and its data


def _xml_cameras(text: str) -> Cameras:
    if re.search("<!(DOCTYPE|ENTITY)", text, re.IGNORECASE):
        raise InputError("is not OpenCV's XML: it declares a document type or entities")
    try:
        root = ElementTree.fromstring(_NOT_CONTENT.sub("", text))
    except ElementTree.ParseError as error:
        raise InputError(f"is not valid XML: {error}") from None
    return _document_cameras(_value(root, _LEVELS))


def _value(element: ElementTree.Element, levels: int) -> Any:
    if not (len(element) and levels):
        words = words_in(" ".join(element.itertext()))
        return words[0] if len(words) == 1 else words
    if element[0].tag == "_":  # the items of a sequence
        return [_value(child, levels - 1) for child in element]
    entries = {}
    for child in element:
        if child.tag.lower() in entries:
            raise InputError(f"has the key {child.tag[:40]!r} twice")
        entries[child.tag.lower()] = _value(child, levels - 1)
    return entries


# The ost.txt of ROS's camera_calibration.

_IMAGE_SECTION = re.compile(r'^[ \t"]*\[image\][ \t",;]*$', re.IGNORECASE | re.MULTILINE)
_OST_KEYS = {
    "width": "image_width",
    "height": "image_height",
    "camera matrix": "camera_matrix",
    "distortion": "distortion_coefficients",
    "rectification": "rectification_matrix",
    "projection": "projection_matrix",
}
_NUMBER = re.compile(r"[-+.\d]|nan$|inf$", re.IGNORECASE)
_FISHEYE_COEFFICIENTS = 4  # it names no model, but writes five or more for the others


def _ost_cameras(text: str) -> Cameras:
    """Of a stereo pair, it has one camera after the other."""
    cameras = [_ost_camera(part) for part in _IMAGE_SECTION.split(text)[1:]]
    return {f"cam{number}": camera for number, camera in enumerate(cameras)}


def _ost_camera(text: str) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    numbers: list[str] = []
    for line in text.split("\n"):
        words = words_in(line.partition("#")[0])
        start = next((i for i, word in enumerate(words) if _NUMBER.match(word)), len(words))
        if name := " ".join(words[:start]).lower().replace("_", " ").rstrip(":="):
            if (key := _OST_KEYS.get(name, name)) in entries:
                raise InputError(f"has the key {name[:40]!r} twice")
            entries[key] = numbers = []
        numbers += words[start:]
    if len(entries.get("distortion_coefficients", ())) == _FISHEYE_COEFFICIENTS:
        entries["distortion_model"] = "equidistant"
    return {key: value for key, value in entries.items() if not key.startswith("[")}
