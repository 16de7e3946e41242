"""The YAML of ROS camera calibrations."""

from typing import Any

import yaml

from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.errors import InputError


def read_calibration(text: str) -> dict[str, Any]:
    """The arguments of `Camera`."""
    try:
        # Every scalar stays text: YAML 1.1 would read 1e-3 as a string and 010 as eight.
        document = yaml.load(text, Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = f" in line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"is not valid YAML: {error.problem}{line}") from None
    except (yaml.YAMLError, RecursionError):
        raise InputError("is not valid YAML") from None
    if not isinstance(document, dict):
        raise InputError("is not a camera calibration: expected keys such as camera_matrix")
    matrix = _numbers(document, "camera_matrix")
    if len(matrix) != 9:
        raise InputError(f"camera_matrix must hold 9 numbers, not {len(matrix)}")
    fx, skew, cx, zero, fy, cy, *last_row = matrix
    if any(matrix) and (skew, zero, last_row) != (0, 0, [0, 0, 1]):
        raise InputError(f"camera_matrix must be [fx, 0, cx, 0, fy, cy, 0, 0, 1], not {matrix}")
    return {
        "width": _integer(document, "image_width"),
        "height": _integer(document, "image_height"),
        "fx": fx,
        "fy": fy,
        "cx": cx,
        "cy": cy,
        "distortion": tuple(_numbers(document, "distortion_coefficients")),
        "model": _model(document),
    }


def write_calibration(
    size: tuple[int, int], matrix: Float2, model: str, distortion: tuple[float, ...]
) -> str:
    def block(rows: list[list[float]]) -> dict[str, object]:
        return {"rows": len(rows), "cols": len(rows[0]), "data": [v for row in rows for v in row]}

    document = {
        "image_width": size[0],
        "image_height": size[1],
        "camera_name": "camera",
        "camera_matrix": block(matrix.tolist()),
        "distortion_model": model,
        "distortion_coefficients": block([list(distortion)]),
        "rectification_matrix": block([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]),
        "projection_matrix": block([[*row, 0.0] for row in matrix.tolist()]),
    }
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None)


def _model(document: dict[str, Any]) -> str:
    # A misspelt key could hide a fisheye model, whose four coefficients would pass for plumb_bob's.
    for key in document:
        if key != "distortion_model" and "model" in key.lower():
            raise InputError(f"has the unknown key {key!r}; expected distortion_model")
    model = document.get("distortion_model", "plumb_bob")
    if not isinstance(model, str):
        raise InputError("distortion_model must be a name")
    return model


def _entry(document: dict[str, Any], key: str) -> Any:
    if key not in document:
        raise InputError(f"the key {key} is missing")
    return document[key]


def _integer(document: dict[str, Any], key: str) -> int:
    entry = _entry(document, key)
    try:
        return int(entry)
    except (TypeError, ValueError):
        raise InputError(f"{key} must be an integer") from None


def _numbers(document: dict[str, Any], key: str) -> list[float]:
    entry = _entry(document, key)
    values = entry.get("data") if isinstance(entry, dict) else entry
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise InputError(f"{key} must have a list of numbers as its data")
    try:
        return [float(value) for value in values]
    except ValueError as error:
        raise InputError(f"{key} must hold numbers: {error}") from None
