"""The transforms.json of Nerfstudio and Instant-NGP."""

import json
import math
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from p1ac_ros.geometry.camera import Camera, whole_sphere
from p1ac_ros.geometry.poses import checked_pose
from p1ac_ros.io.calibrations.camera_info import Calibration
from p1ac_ros.io.calibrations.files import checked_sweep
from p1ac_ros.io.colmap.cameras import from_colmap
from p1ac_ros.io.images.folders import image_files
from p1ac_ros.io.layouts.layout import CameraChoice, Layout
from p1ac_ros.io.listed_views import ListedView, listed_paths, posed_views
from p1ac_ros.io.recording import Footage, RecordedFrame, Recording, calibrated, file_reader
from p1ac_ros.io.tables.listed_files import find_listed
from p1ac_ros.io.trajectory import Poses
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.support.arrays import Float1
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.files import natural_order, read_text
from p1ac_ros.support.images import GREY, read_image
from p1ac_ros.support.progress import Progress

FILE_NAME = "transforms.json"

_MAX_BYTES = 64_000_000  # a thousand bytes for each view that a map can hold
_OPENGL_FROM_OPTICAL = np.diag([1.0, -1.0, -1.0, 1.0])  # OpenGL has y up and looks along -z
_MAX_FIT_PX = 0.1
_PERSPECTIVE = ("OPENCV", "PINHOLE", "SIMPLE_PINHOLE", "SIMPLE_RADIAL", "RADIAL")
_COEFFICIENTS = ("k1", "k2", "k3", "k4", "p1", "p2")  # in the order of distortion_params


def is_dataset(folder: Path) -> bool:
    """With its images beside the file and nowhere else, it is a folder of images."""
    has_own = (folder / "images").is_dir() or not image_files(folder)
    return (folder / FILE_NAME).exists() and has_own


class Nerfstudio(Layout):
    """As a recording, its images are stamped 0, 1, 2 and so on, in the order of their names."""

    name = "a Nerfstudio dataset"
    options = frozenset()

    def __init__(self, path: Path, choice: CameraChoice) -> None:
        super().__init__(path, choice)
        self._file = path / FILE_NAME if path.is_dir() else path

    def views(self, images: Path | None, progress: Progress) -> list[PosedImage]:
        return posed_views(self._file, self._listed, self._file.parent, progress)

    def footage(self, camera: Camera | None, progress: Progress) -> Footage:
        paths = listed_paths(self._file, self._listed, self._file.parent)
        frames = (RecordedFrame(number, str(number), path) for number, path in enumerate(paths))
        return Footage(self.path, tuple(frames), file_reader())

    def recording(self, progress: Progress) -> Recording:
        camera, *others = {view.camera for view in self._listed}
        if others:
            raise InputError(
                f"{self._file}: has {len(others) + 1} cameras, which suits a map and no recording"
            )
        return calibrated(self.footage(camera, progress), Calibration(camera), self._file)

    def pose_file(self) -> Path:
        return self._file

    def poses(self, footage: Footage) -> Poses:
        poses = np.array([view.map_from_camera for view in self._listed])
        return Poses(str(self._file), poses, (0, len(poses) - 1))

    @cached_property
    def _listed(self) -> list[ListedView]:
        text, views = read_text(self._file, _MAX_BYTES), []
        with blaming(self._file):
            document = _document(text)
            for number, frame in enumerate(document["frames"], start=1):
                with blaming(f"frame {number}"):
                    views.append(_view(document | _lowered(frame), self._file.parent))
        return sorted(
            views, key=lambda view: (Path(view.name).parent, natural_order(Path(view.name)))
        )


def _document(text: str) -> dict[str, Any]:
    try:
        document = _lowered(json.loads(text, object_pairs_hook=_without_repeats))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}") from None
    if not (isinstance(document.get("frames"), list) and document["frames"]):
        raise InputError("lists no frames")
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if entries.setdefault(key, value) is not value and entries[key] != value:
            raise InputError(f"has the key {key[:40]!r} twice")
    return entries


def _lowered(entries: Any) -> dict[str, Any]:
    if not isinstance(entries, dict):
        raise InputError("expected keys such as frames, or file_path in a frame")
    return {key.strip().lower(): value for key, value in entries.items() if value is not None}


def _view(entries: dict[str, Any], folder: Path) -> ListedView:
    """A frame's own entries outrank the file's."""
    if not isinstance(name := entries.get("file_path"), str):
        raise InputError("file_path is missing, or is no text")
    if not Path(name).suffix and find_listed(folder, f"{name}.png"):  # as Blender's scripts write
        name += ".png"
    rows = entries.get("transform_matrix")
    if not (
        isinstance(rows, list) and all(isinstance(row, list) and len(row) == 4 for row in rows)
    ):
        raise InputError("transform_matrix is missing, or is not rows of four numbers")
    matrix = [[_number("transform_matrix", cell) for cell in row] for row in rows[:5]]
    matrix += [[0, 0, 0, 1]] * (len(matrix) == 3)
    pose = checked_pose("transform_matrix", np.array(matrix))
    if "w" not in entries and "h" not in entries and (path := find_listed(folder, name)):
        entries["h"], entries["w"] = read_image(path, GREY).shape
    return ListedView(name, _camera(entries), pose @ _OPENGL_FROM_OPTICAL)


def _camera(entries: dict[str, Any]) -> Camera:
    """Its pixels are counted from the image's corner, as COLMAP's are."""

    def number(key: str, default: float | None = None) -> float:
        if key not in entries and default is None:
            raise InputError(f"the key {key} is missing")
        return _number(key, entries.get(key, default))

    width, height = number("w"), number("h")
    model, size = str(entries.get("camera_model", "OPENCV")).upper(), (int(width), int(height))
    if model == "EQUIRECTANGULAR":
        if "fl_x" not in entries:
            return Camera(*size, *whole_sphere(*size), model="equirectangular")
        # Its focal lengths are the pixels of half a turn.
        fx, fy = number("fl_x") / math.pi, number("fl_y") / math.pi
        cx, cy = number("cx") - 0.5, number("cy") - 0.5
        return checked_sweep(Camera(*size, fx, fy, cx, cy, model="equirectangular"))
    if "fl_x" in entries:
        pinhole = [number("fl_x"), number("fl_y"), number("cx"), number("cy")]
    elif 0 < number("camera_angle_x" if "camera_angle_x" in entries else "fl_x") < math.pi:
        focal = width / 2 / math.tan(number("camera_angle_x") / 2)
        pinhole = [focal, focal, number("cx", width / 2), number("cy", height / 2)]
    else:
        raise InputError("camera_angle_x must be an angle in radians")
    if isinstance(listed := entries.get("distortion_params"), list):
        entries = entries | dict(zip(_COEFFICIENTS, listed, strict=False))
    k1, k2, k3, k4, p1, p2 = (number(key, 0) for key in _COEFFICIENTS)
    if model == "OPENCV_FISHEYE" or entries.get("is_fisheye") is True:
        return from_colmap("OPENCV_FISHEYE", *size, [*pinhole, k1, k2, k3, k4])
    if model not in _PERSPECTIVE:
        raise InputError(
            f"camera_model must be OPENCV, OPENCV_FISHEYE or EQUIRECTANGULAR, not {model[:40]!r}"
        )
    if k4:
        k1, k2, k3, *below = _as_rational((k1, k2, k3, k4), size, pinhole)
        return from_colmap("FULL_OPENCV", *size, [*pinhole, k1, k2, p1, p2, k3, *below])
    if k3:
        return from_colmap("FULL_OPENCV", *size, [*pinhole, k1, k2, p1, p2, k3, 0, 0, 0])
    return from_colmap("OPENCV", *size, [*pinhole, k1, k2, p1, p2])


def _as_rational(radial: tuple[float, ...], size: tuple[int, int], pinhole: list[float]) -> Float1:
    """OpenCV has no term in r^8, but its ratio of two cubics in r^2 comes close over the image."""
    (fx, fy, cx, cy), (width, height) = pinhole, size
    with np.errstate(all="ignore"):
        corner = np.hypot(np.divide(max(cx, width - cx), fx), np.divide(max(cy, height - cy), fy))
        radii = np.linspace(0, 2 * corner, 400)
        factors = np.polynomial.polynomial.polyval(radii**2, (1, *radial))
        if np.isfinite(seen := radii * factors).all():
            is_in_view = np.logical_and.accumulate((seen < corner) & (np.gradient(seen) > 0))
            radii, factors = radii[is_in_view], factors[is_in_view]
            powers = radii[:, None] ** [2, 4, 6]
            terms = np.hstack([powers, -factors[:, None] * powers])
            found = np.linalg.lstsq(terms, factors - 1, rcond=None)[0]
            fitted = (1 + powers @ found[:3]) / (1 + powers @ found[3:])
            if len(radii) and (np.abs(fitted - factors) * radii * fx < _MAX_FIT_PX).all():
                return np.asarray(found)
    raise InputError(f"k1 to k4 give a lens that OpenCV's cannot follow to {_MAX_FIT_PX} pixels")


def _number(key: str, value: Any) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{key} must hold finite numbers, not {str(value)[:40]!r}")
