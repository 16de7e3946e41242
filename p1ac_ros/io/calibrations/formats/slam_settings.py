"""The settings files of ORB-SLAM2, ORB-SLAM3, OpenVSLAM and stella_vslam."""

import difflib
from typing import Any

from p1ac_ros.support.errors import InputError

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


def slam_cameras(document: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """None if it is no such file. Of a stereo pair, the left camera is the one they localize."""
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
