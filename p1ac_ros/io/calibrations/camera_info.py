"""What a CameraInfo, or its file, says about the images. Any object with its fields will do."""

import posixpath
import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import polar

from p1ac_ros.geometry.camera import Camera, fitted_to, whole_sphere
from p1ac_ros.geometry.lens import PINHOLE_MODELS
from p1ac_ros.geometry.poses import is_rigid, rigid
from p1ac_ros.io.calibrations.files import CalibrationFile, checked_sweep, lens_model
from p1ac_ros.support.arrays import Float2
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.files import PathLike
from p1ac_ros.support.images import MAX_SIDE_PX

TRANSPORTS = ("raw", "compressed", "ffmpeg", "foxglove")

_LEFT_FRAME = re.compile(r"^(?!.*right).*(left|infra1)", re.IGNORECASE)
_IDENTITY = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
_BINNING = ("binning_x", "binning_y")
_OFF_CENTRE = 0.15  # of the image: no lens is mounted worse
_RECTIFIED_TOPIC = re.compile(r"(^|[/_])rect(ified)?($|[/_])")


@dataclass(frozen=True)
class Calibration:
    """The camera that took the images as they arrive: cropped, binned and perhaps rectified."""

    camera: Camera
    rectification: tuple[float, ...] = _IDENTITY  # R, row by row
    warning: str = ""  # of a mistake in the message that was mended
    has_size: bool = True  # or else `camera` has a guess, until it is fitted

    def fitted_to(self, width: int, height: int) -> "Calibration":
        """For images of this size: scaled copies of the camera's, or its own if it had no size."""
        camera = self.camera
        if self.has_size:
            return replace(self, camera=fitted_to(camera, width, height))
        if max(abs(camera.cx / width - 0.5), abs(camera.cy / height - 0.5)) > _OFF_CENTRE:
            raise InputError(
                f"the calibration has no image size, and its principal point ({camera.cx:g}, "
                f"{camera.cy:g}) is not near the middle of an image of {width}x{height}"
            )
        return replace(self, camera=replace(camera, width=width, height=height), has_size=True)

    @cached_property
    def camera_from_optical(self) -> Float2:
        """Rectifying turns `camera` against the optical frame that the images name."""
        rotation, _ = polar(np.reshape(self.rectification, (3, 3)))  # files round R
        return rigid(rotation, 0)


def is_rectified_topic(topic: str) -> bool:
    """Nothing in the messages tells, but names such as image_rect_color are the custom."""
    return bool(_RECTIFIED_TOPIC.search(topic))


def split_transport(topic: str) -> tuple[str, str]:
    """The topic of the raw images, and the transport whose name is appended to it, or raw."""
    stem, _, last = topic.rpartition("/")
    return (stem, last) if stem and last in TRANSPORTS[1:] else (topic, "raw")


def stereo_from_optical(info: Any) -> Float2:
    """R turns a camera onto its pair's axes, and P's last column is -K times its place on them."""
    if info is None or not (np.isfinite([*info.p, *info.r]).all() and info.p[0] and info.p[5]):
        return np.eye(4)
    rotation = np.reshape(info.r, (3, 3))
    is_set = is_rigid(rigid(rotation, 0), tolerance=1e-2)
    rotation = polar(rotation)[0] if is_set else np.eye(3)
    return rigid(rotation, (-info.p[3] / info.p[0], -info.p[7] / info.p[5], 0))


def frame_from_lone_camera(info: Any, frame_id: str) -> Float2:
    """Without its twin, only the name tells whether a right camera's images are in the left one's
    frame: P has the baseline either way. The left camera's own small R is then not known."""
    pose = stereo_from_optical(info)
    return pose if pose[0, 3] > 0 and _LEFT_FRAME.search(frame_id) else np.eye(4)


def camera_info_topic(image_topic: str) -> str:
    """Where a driver publishes the CameraInfo of its images."""
    return posixpath.join(posixpath.dirname(split_transport(image_topic)[0]), "camera_info")


def calibration_from(message: Any, *, is_rectified: bool = False) -> Calibration:
    """Raw images take K and D, and rectified ones P and R."""
    size = (int(message.width), int(message.height))
    if is_rectified:
        whole = _rectified(size, list(message.p), list(message.r))
    else:
        # Simulators leave the model out when there is no distortion.
        model = lens_model(message.distortion_model) or ("" if any(message.d) else "plumb_bob")
        whole = Calibration(_camera(size, "K", list(message.k), tuple(message.d), model))
    return _as_sent(whole, message.binning_x, message.binning_y, message.roi, is_rectified)


def load_calibration(path: PathLike, *, is_rectified: bool = False) -> Calibration:
    file = CalibrationFile(path)
    if is_rectified and "rectification_matrix" in file:
        with blaming(path):
            p, r = file.numbers("projection_matrix", 12), file.numbers("rectification_matrix", 9)
            whole = _rectified(file.size(), p, r)
    else:
        whole = Calibration(file.camera()) if file.has_size else _unsized(file)
    with blaming(path):
        is_pinhole = not any(whole.camera.distortion) and whole.camera.model in PINHOLE_MODELS
        # Kalibr finds what distortion is left in a topic such as RealSense's image_rect_raw.
        if is_rectified and not (is_pinhole or is_rectified_topic(file.topic)):
            raise InputError(
                "for rectified images, it needs projection_matrix and rectification_matrix, "
                "or a rostopic that shows that it was made from them"
            )
        across, down = (file.numbers(key, 1)[0] if key in file else 0 for key in _BINNING)
        if not (0 <= across <= MAX_SIDE_PX and 0 <= down <= MAX_SIDE_PX):
            raise InputError(f"the binning cannot be {across:g}x{down:g}")
        return _as_sent(whole, across, down, None, is_rectified)


def _unsized(file: CalibrationFile) -> Calibration:
    camera = file.camera(size=(1, 1))
    width, height = (int(np.clip(2 * c + 1, 1, MAX_SIDE_PX // 2)) for c in (camera.cx, camera.cy))
    return Calibration(replace(camera, width=width, height=height), has_size=False)


def _as_sent(
    whole: Calibration, binning_x: float, binning_y: float, roi: Any, is_rectified: bool
) -> Calibration:
    camera, warning = whole.camera, ""
    across, down = max(int(binning_x), 1), max(int(binning_y), 1)
    if _is_binned_already(camera, across, down):
        camera = _zoomed(camera, across, down)
        warning = (
            f"the CameraInfo is binned twice: its {'P' if is_rectified else 'K'} is that of the "
            f"binned image, and binning is {across}x{down} as well; it is taken as binned once"
        )
    camera = _zoomed(camera if roi is None else _cropped(camera, roi), 1 / across, 1 / down)
    camera = replace(camera, width=camera.width // across, height=camera.height // down)
    return replace(whole, camera=camera, warning=warning)


def _rectified(size: tuple[int, int], p: list[float], r: list[float]) -> Calibration:
    # P's last column only places this camera in a stereo pair.
    camera = _camera(size, "P", p[0:3] + p[4:7] + p[8:11])
    if not any(r):  # drivers of single cameras may leave it unset
        return Calibration(camera)
    if not (np.isfinite(r).all() and is_rigid(rigid(np.reshape(r, (3, 3)), 0), tolerance=1e-2)):
        raise InputError("R is not a rotation")
    return Calibration(camera, tuple(map(float, r)))


def _camera(
    size: tuple[int, int],
    name: str,
    matrix: list[float],
    distortion: tuple[float, ...] = (),
    model: str = "plumb_bob",
) -> Camera:
    fx, skew, cx, zero, fy, cy, *_ = matrix
    if not any(matrix) and model == "equirectangular":
        return Camera(*size, *whole_sphere(*size), distortion, model)
    if not any(matrix):
        raise InputError(f"the camera is not calibrated: {name} is all zeros")
    if zero:
        raise InputError(f"{name} must have a zero under fx, not {zero:g}")
    return checked_sweep(Camera(*size, fx, fy, cx, cy, distortion, model, skew))


def _cropped(camera: Camera, roi: Any) -> Camera:
    left, top, width, height = map(int, (roi.x_offset, roi.y_offset, roi.width, roi.height))
    if not (left or top or width or height):
        return camera
    if not (0 < width <= camera.width - left and 0 < height <= camera.height - top):
        raise InputError(
            f"the region of interest, {width}x{height} at ({left}, {top}), "
            f"is not a part of the {camera.width}x{camera.height} sensor"
        )
    return replace(camera, width=width, height=height, cx=camera.cx - left, cy=camera.cy - top)


def _is_binned_already(c: Camera, across: int, down: int) -> bool:
    """Then the principal point is in the middle of the binned image, and not of the sensor."""
    places = (c.cx * across / c.width, c.cy * down / c.height)
    return across * down > 1 and all(abs(place - 0.5) < _OFF_CENTRE for place in places)


def _zoomed(c: Camera, across: float, down: float) -> Camera:
    """Its size stays. A bin lies at the middle of its pixels."""
    cx, cy = c.cx * across + (across - 1) / 2, c.cy * down + (down - 1) / 2
    return replace(c, fx=c.fx * across, fy=c.fy * down, cx=cx, cy=cy, skew=c.skew * across)
