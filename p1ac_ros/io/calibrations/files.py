"""What the entries of a calibration file mean, and writing one in ROS's YAML."""

import difflib
import itertools
import logging
import math
import os
import re
from typing import Any

import numpy as np
import yaml
from scipy.linalg import polar

from p1ac_ros.geometry.camera import Camera, whole_sphere
from p1ac_ros.geometry.lens import MODELS
from p1ac_ros.geometry.poses import invert, is_rigid, rigid
from p1ac_ros.io.calibrations.formats import CAMERA_NAME, Cameras, cameras_in
from p1ac_ros.support.arrays import Float2, finite_array
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.files import PathLike, read_text, write_text
from p1ac_ros.support.yaml_text import MAX_YAML_BYTES

#: The entries that place a camera in a rig. T_imu_cam is OpenVINS's.
_RIG_KEYS = ("T_cn_cnm1", "T_cam_imu", "T_imu_cam", "T_BS", "timeshift_cam_imu", "rostopic")
#: Our name for each entry, and its other names. Case and punctuation do not count.
_KEYS: dict[str, tuple[str, ...]] = {
    "image_width": ("width",),
    "image_height": ("height",),
    "resolution": ("image_size", "camera_resolution"),
    "camera_matrix": ("K", "mtx", "intrinsic_matrix"),
    "intrinsics": (),
    "distortion_coefficients": ("distortion_coeffs", "dist_coeffs", "dist", "D"),
    "distortion_model": (),
    "camera_model": (),
    "fisheye_model": (),
    "projection_matrix": ("P",),
    "rectification_matrix": ("R",),
    "roi": (),
    "binning_x": (),
    "binning_y": (),
    **dict.fromkeys(_RIG_KEYS, ()),
}
_MODEL_KEYS = ("distortion_model", "camera_model", "fisheye_model")
_MODELS: dict[str, tuple[str, ...]] = dict.fromkeys(MODELS, ()) | {
    "plumb_bob": ("radtan", "radial-tangential"),
    "equidistant": ("equi", "fisheye", "kannala_brandt", "kannala_brandt4"),
    "ds": ("double_sphere",),
}
#: Kalibr lists this many of a model's coefficients before fx, fy, cx and cy.
_AMONG_INTRINSICS = {"omni": 1, "ds": 2, "eucm": 2}
_MAX_SWEEP = 1.05  # of a panorama, in spheres: a calibration may err by so much
_LONGEST_LIST = 16
_ROUNDING = 3e-3  # of a rotation that was written with three decimals

_log = logging.getLogger(__name__)


def _bare_name(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def _by_spelling(names: dict[str, tuple[str, ...]]) -> dict[str, str]:
    return {_bare_name(other): name for name, others in names.items() for other in (name, *others)}


_KEY_OF, _MODEL_OF = _by_spelling(_KEYS), _by_spelling(_MODELS)


def lens_model(name: str) -> str:
    """Our name for a lens model that another tool names; the name itself if it is unknown."""
    return _MODEL_OF.get(_bare_name(name), name)


def checked_sweep(camera: Camera) -> Camera:
    """Refuses a panorama whose K is a placeholder, or in another unit."""
    across, down = camera.width / camera.fx / math.tau, camera.height / camera.fy / math.pi
    if camera.model == "equirectangular" and max(across, down) > _MAX_SWEEP:
        raise InputError(
            f"by its focal lengths the equirectangular image spans {360 * across:.0f} by "
            f"{180 * down:.0f} degrees; for the whole sphere, leave them out"
        )
    return camera


class CalibrationFile:
    """One camera's entries. `camchain.yaml:cam1` names one of several in a file."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        file, _, camera = os.fspath(path).rpartition(":")
        if not (file and CAMERA_NAME.fullmatch(camera)):
            file, camera = os.fspath(path), ""
        text = read_text(file, MAX_YAML_BYTES)
        with blaming(file):
            document = _one_camera(cameras_in(text), camera, file)
            self._unknown = {k: v for k, v in document.items() if _bare_name(k) not in _KEY_OF}
            self._entries = _known_entries(document)

    def __contains__(self, key: str) -> bool:
        return key in self._entries

    @property
    def topic(self) -> str:
        """Kalibr's rostopic, or nothing."""
        if not isinstance(topic := self._entries.get("rostopic", ""), str):
            raise InputError("rostopic must be a name")
        return topic.strip()

    @property
    def has_size(self) -> bool:
        keys = {*self._entries, *map(_meant, self._unknown)}
        return not keys.isdisjoint(("image_width", "image_height", "resolution"))

    def camera(
        self, camera_type: type[Camera] = Camera, size: tuple[int, int] | None = None
    ) -> Camera:
        with blaming(self.path):
            distortion, model = self._kalibr_lens() or self._lens()
            (width, height), (fx, fy, cx, cy, skew) = size or self.size(), self._pinhole(model)
            camera = camera_type(width, height, fx, fy, cx, cy, tuple(distortion), model, skew)
            return checked_sweep(camera)

    def size(self) -> tuple[int, int]:
        if "resolution" in self._entries and "image_width" not in self._entries:
            width, height = self.numbers("resolution", 2)
        else:
            width, height = (self.numbers(key, 1)[0] for key in ("image_width", "image_height"))
        if not (width.is_integer() and height.is_integer()):
            raise InputError(f"the image size must be whole numbers, not {width:g}x{height:g}")
        roi = self._entries.get("roi")
        if isinstance(roi, dict) and roi.get("width", "0") not in ("0", f"{width:.0f}"):
            raise InputError("has a region of interest (roi), which only a CameraInfo may have")
        return int(width), int(height)

    def numbers(self, key: str, count: int | None = None) -> list[float]:
        """From a matrix with `data`, a bare list, a list of rows, or one number."""
        if key not in self._entries:
            raise InputError(f"the key {key} is missing{self._lookalike_note(key)}")
        entry = self._entries[key]
        values = entry.get("data") if isinstance(entry, dict) else entry
        rows = values if isinstance(values, list) else [values]
        flat = (cell for row in rows for cell in (row if isinstance(row, list) else [row]))
        cells = list(itertools.islice(flat, _LONGEST_LIST + 1))
        if not all(isinstance(cell, str) for cell in cells):
            raise InputError(f"{key} must have a list of numbers as its data")
        if len(cells) > _LONGEST_LIST:
            raise InputError(f"{key} holds more than {_LONGEST_LIST} numbers")
        if count not in (None, len(cells)):
            wanted = "one number" if count == 1 else f"{count} numbers"
            raise InputError(f"{key} must hold {wanted}, not {len(cells)}")
        return [_number(str(cell), key) for cell in cells]

    def pose(self, key: str) -> Float2 | None:
        """A 4x4 matrix, made exactly rigid. None if the file has no such entry."""
        if key not in self:
            return None
        with blaming(self.path):
            pose = finite_array(key, self.numbers(key, 16), np.float64, (16,)).reshape(4, 4)
            if not is_rigid(pose, _ROUNDING):
                raise InputError(f"{key} is not a rotation and a translation")
        return rigid(polar(pose[:3, :3])[0], pose[:3, 3])

    def body_from_camera(self) -> Float2 | None:
        if (camera_from_imu := self.pose("T_cam_imu")) is not None:
            return invert(camera_from_imu)
        return self.pose("T_BS" if "T_BS" in self else "T_imu_cam")

    def warn_of_misspelt_rig_keys(self) -> None:
        """Passing over one of these would silently change the rig's frame or its clock."""
        for key in self._unknown:
            if (meant := _meant(key, cutoff=0.85)) in _RIG_KEYS:
                _log.warning("%s: is %r a misspelling of %s?", self.path, key[:40], meant)

    def _given(self, key: str) -> list[float]:
        return self.numbers(key) if key in self else []

    def _pinhole(self, model: str = "") -> list[float]:
        if model == "equirectangular" and not any(
            self._given("camera_matrix") + self._given("intrinsics")
        ):
            return [*whole_sphere(*self.size()), 0.0]
        if "intrinsics" in self._entries and "camera_matrix" not in self._entries:
            count = 4 + _AMONG_INTRINSICS.get(self._kalibr_model(), 0)
            if count == 4 and (given := len(self.numbers("intrinsics"))) in (5, 6):
                raise InputError(
                    f"intrinsics holds {given} numbers, which needs one of "
                    f"{', '.join(_AMONG_INTRINSICS)} as camera_model"
                )
            return [*self.numbers("intrinsics", count)[-4:], 0.0]
        matrix = self.numbers("camera_matrix", 9)
        fx, skew, cx, zero, fy, cy, *last_row = matrix
        if any(matrix) and (zero, last_row) != (0, [0, 0, 1]):
            raise InputError(f"camera_matrix must be [fx, s, cx, 0, fy, cy, 0, 0, 1], not {matrix}")
        return [fx, fy, cx, cy, skew]

    def _kalibr_model(self) -> str:
        """The model, if it is one that has coefficients among the intrinsics."""
        name = self._entries.get("camera_model")
        model = lens_model(name) if isinstance(name, str) else ""
        is_kalibrs = "intrinsics" in self and "camera_matrix" not in self
        return model if is_kalibrs and model in _AMONG_INTRINSICS else ""

    def _kalibr_lens(self) -> tuple[list[float], str] | None:
        if not (model := self._kalibr_model()):
            return None
        own = self.numbers("intrinsics", 4 + _AMONG_INTRINSICS[model])[:-4]
        if "distortion_model" not in self:
            self._refuse_misspelt_model()
        if not isinstance(stated := self._entries.get("distortion_model", "none"), str):
            raise InputError("distortion_model must be a name")
        if model == "omni" and lens_model(stated) == "plumb_bob":
            return own + self.numbers("distortion_coefficients", 4), model
        if _bare_name(stated) != "none":
            allowed = "radtan or none" if model == "omni" else "none"
            raise InputError(f"{model}'s distortion_model must be {allowed}, not {stated[:40]!r}")
        if any(self._given("distortion_coefficients")):
            raise InputError("the distortion model is none, but has coefficients")
        return own, model

    def _lens(self) -> tuple[list[float], str]:
        model = self._stated_model()
        if model == "equirectangular":
            return self._given("distortion_coefficients"), model
        if model == "none" and "distortion_coefficients" not in self._entries:
            return [], "plumb_bob"
        if self._entries.keys().isdisjoint(("camera_matrix", "intrinsics")):
            self._pinhole()  # the plainest sign that this is some other file
        distortion = self.numbers("distortion_coefficients")
        if model in ("none", ""):
            if any(distortion):
                raise InputError(
                    f"the distortion model is {model or 'empty'}, but has coefficients"
                )
            return [], "plumb_bob"
        if model is None and len(distortion) == 4 and any(distortion):
            _log.warning(
                "%s: has four coefficients and no distortion_model; taking them as plumb_bob. "
                "For a fisheye, add 'distortion_model: equidistant'",
                self.path,
            )
        return distortion, model or ("rational_polynomial" if any(distortion[5:]) else "plumb_bob")

    def _stated_model(self) -> str | None:
        names = {key: self._entries[key] for key in _MODEL_KEYS if key in self._entries}
        for key, name in names.items():
            if not isinstance(name, str):
                raise InputError(f"{key} must be a name")
        if "fisheye_model" in names:
            flag = names.pop("fisheye_model").lower()
            if flag not in ("0", "1", "false", "true"):
                raise InputError("fisheye_model must be 0 or 1")
            if flag in ("1", "true"):
                names["fisheye_model"] = "equidistant"
        projection = names.get("camera_model", "pinhole")
        if _bare_name(projection) == "pinhole":  # Kalibr's, which says nothing of the distortion
            names.pop("camera_model", None)
        elif _bare_name(projection) not in _MODEL_OF:
            raise InputError(
                f"camera_model must be pinhole, {', '.join(_MODELS)}, not {projection[:40]!r}"
            )
        models = {
            "none" if _bare_name(name) == "none" else lens_model(name) for name in names.values()
        }
        if "equirectangular" in models:  # which has no distortion
            models.discard("none")
        if len(models) > 1:
            raise InputError(f"{' and '.join(names)} name different lens models")
        if not models:
            self._refuse_misspelt_model()
        return models.pop() if models else None

    def _refuse_misspelt_model(self) -> None:
        """It could hide a fisheye, whose four coefficients would pass for plumb_bob's."""
        for key, value in self._unknown.items():
            names_a_model = isinstance(value, str) and _bare_name(value) in _MODEL_OF
            if (
                (names_a_model and "name" not in key.lower())
                or "model" in key.lower()
                or _meant(key) in _MODEL_KEYS
            ):
                raise InputError(f"has the unknown key {key[:40]!r}; expected distortion_model")

    def _lookalike_note(self, key: str) -> str:
        found = [unknown for unknown in self._unknown if _meant(unknown) == key]
        return f"; is {found[0]!r} a misspelling of it?" if found else ""


def write_calibration(path: PathLike, camera: Camera, comment: str = "") -> None:
    def block(rows: list[list[float]]) -> dict[str, object]:
        return {"rows": len(rows), "cols": len(rows[0]), "data": [v for row in rows for v in row]}

    document = {
        "image_width": camera.width,
        "image_height": camera.height,
        "camera_name": "camera",
        "camera_matrix": block(camera.matrix.tolist()),
        "distortion_model": camera.model,
        "distortion_coefficients": block([list(camera.distortion)]),
        "rectification_matrix": block([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]),
        "projection_matrix": block([[*row, 0.0] for row in camera.matrix.tolist()]),
    }
    head = "".join(f"# {line}\n" for line in comment.splitlines())
    write_text(path, head + yaml.safe_dump(document, sort_keys=False, default_flow_style=None))


def _one_camera(cameras: Cameras, wanted: str, file: str) -> dict[str, Any]:
    names = [name for name in cameras if name]
    if wanted in cameras:
        return cameras[wanted]
    if wanted:
        raise InputError(f"has no camera {wanted}; it has {', '.join(names) or 'one only'}")
    if len(names) > 1:
        raise InputError(f"holds the cameras {', '.join(names)}; name one, as in {file}:{names[0]}")
    return cameras[names[0]]


def _known_entries(document: dict[str, Any]) -> dict[str, Any]:
    """Our own name for an entry outranks the others: `width` may be that of a chessboard."""
    entries = {}
    for name in _KEYS:
        keys = [key for key in document if _KEY_OF.get(_bare_name(key)) == name]
        if len(keys) > 1 and name not in keys:
            raise InputError(f"has both {keys[0]!r} and {keys[1]!r}")
        if keys:
            entries[name] = document[name if name in keys else keys[0]]
    return entries


def _meant(unknown_key: str, cutoff: float = 0.8) -> str | None:
    close = difflib.get_close_matches(_bare_name(unknown_key[:40]), _KEY_OF, n=1, cutoff=cutoff)
    return _KEY_OF[close[0]] if close else None


def _number(text: str, key: str) -> float:
    try:
        return float(re.sub(r"\.(?=nan|inf)", "", text.lower()))
    except ValueError:
        raise InputError(f"{key} must hold numbers, not {text[:40]!r}") from None
