"""COLMAP's camera models as ours."""

from collections.abc import Sequence

import numpy as np

from p1ac_ros.geometry.camera import Camera, whole_sphere
from p1ac_ros.geometry.lens import PINHOLE_MODELS
from p1ac_ros.support.errors import InputError

#: Our model, and the numbers of focal lengths and of coefficients, which are the first of ours.
#: In the order of the numbers that binary files give them.
_LAYOUTS = {
    "SIMPLE_PINHOLE": ("plumb_bob", 1, 0),
    "PINHOLE": ("plumb_bob", 2, 0),
    "SIMPLE_RADIAL": ("plumb_bob", 1, 1),
    "RADIAL": ("plumb_bob", 1, 2),
    "OPENCV": ("plumb_bob", 2, 4),
    "OPENCV_FISHEYE": ("equidistant", 2, 4),
    "FULL_OPENCV": ("rational_polynomial", 2, 8),
    "FOV": ("fov", 2, 1),
    "SIMPLE_RADIAL_FISHEYE": ("equidistant", 1, 1),
    "RADIAL_FISHEYE": ("equidistant", 1, 2),
    "THIN_PRISM_FISHEYE": ("thin_prism_fisheye", 2, 8),
    "RAD_TAN_THIN_PRISM_FISHEYE": ("rad_tan_thin_prism_fisheye", 2, 12),
    "SIMPLE_DIVISION": ("division", 1, 1),
    "DIVISION": ("division", 2, 1),
    "SIMPLE_FISHEYE": ("equidistant", 1, 0),
    "FISHEYE": ("equidistant", 2, 0),
    "EUCM": ("eucm", 2, 2),
    "EQUIRECTANGULAR": ("equirectangular", 0, 0),  # its parameters are a width and a height
}
#: For each of our models, COLMAP's with the most parameters.
_FULLEST = {_LAYOUTS[name][0]: name for name in sorted(_LAYOUTS, key=_LAYOUTS.__getitem__)}
_FIRST_CENTRE = 0.5  # COLMAP counts pixels from the image's corner, and we from the first centre


def model_name(number: int) -> str:
    return list(_LAYOUTS)[number] if 0 <= number < len(_LAYOUTS) else f"number {number}"


def parameter_count(name: str) -> int:
    if name not in _LAYOUTS:
        raise InputError(
            f"the camera model {name[:40]} is not supported; "
            "colmap image_undistorter writes a model and images that are"
        )
    _, focals, coefficients = _LAYOUTS[name]
    return focals + 2 + coefficients


def from_colmap(name: str, width: int, height: int, parameters: Sequence[float]) -> Camera:
    if len(parameters) != (count := parameter_count(name)):
        raise InputError(f"{name} takes {count} parameters, not {len(parameters)}")
    model, focals, _ = _LAYOUTS[name]
    if name == "EQUIRECTANGULAR":
        if not np.allclose(parameters, (width, height)):
            raise InputError(f"{name}'s parameters must be its size, {width} and {height}")
        return Camera(width, height, *whole_sphere(width, height), model=model)
    cx, cy, *coefficients = parameters[focals:]
    distortion = (*coefficients, *[0.0] * (4 - len(coefficients)))
    pinhole = (parameters[0], parameters[focals - 1], cx - _FIRST_CENTRE, cy - _FIRST_CENTRE)
    return Camera(width, height, *pinhole, distortion, model)


def to_colmap(camera: Camera) -> tuple[str, list[float]]:
    """The name and the parameters of the simplest model that holds `camera`."""
    pinhole = [camera.fx, camera.fy, camera.cx + _FIRST_CENTRE, camera.cy + _FIRST_CENTRE]
    if camera.model not in _FULLEST:
        raise InputError(f"COLMAP has no {camera.model} lens")
    if camera.model == "equirectangular":
        size = camera.width, camera.height
        if not np.allclose((camera.fx, camera.fy, camera.cx, camera.cy), whole_sphere(*size)):
            raise InputError("COLMAP's equirectangular images show the whole sphere")
        return _FULLEST[camera.model], list(map(float, size))
    if camera.model not in PINHOLE_MODELS:
        name = _FULLEST[camera.model]
    elif any(camera.distortion[4:]):
        name = "FULL_OPENCV"
    else:
        name = "OPENCV" if any(camera.distortion) else "PINHOLE"
    return name, [*pinhole, *camera.distortion, 0.0, 0.0, 0.0][: parameter_count(name)]
