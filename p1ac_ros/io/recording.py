"""A camera's images in order, wherever they are kept, and folders in the TUM RGB-D layout."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

import cv2
import numpy as np

from p1ac_ros.geometry.camera import Camera, check_image_size, fitted_to
from p1ac_ros.io.tables.listed_files import find_listed
from p1ac_ros.io.tables.reader import read_rows
from p1ac_ros.support.arrays import Array, Float2
from p1ac_ros.support.contrast import Contrast
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.files import PathLike
from p1ac_ros.support.images import GREY_OR_BGR, read_image

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Frame:
    stamp: float
    stamp_text: str
    path: Path  # its own file, or the bag or video that holds it
    position: int | None = None  # among the images of that bag's topic, or that video

    @classmethod
    def at(cls, stamp_ns: int, path: Path, position: int | None = None) -> "Frame":
        text = f"{Decimal(stamp_ns).scaleb(-9):.9f}"
        return cls(float(text), text, path, position)

    @property
    def stamp_ns(self) -> int:
        return int(Decimal(self.stamp_text).scaleb(9).to_integral_value())

    @property
    def name(self) -> str:
        return self.path.name if self.position is None else f"{self.path.name}@{self.stamp_text}"

    @property
    def place(self) -> str:
        """Where it is, for messages."""
        return str(self.path) if self.position is None else f"{self.path} at {self.stamp_text}"


@dataclass(frozen=True, eq=False)
class Footage:
    """Images that are read one at a time. Bags and videos are quick to read only in order."""

    source: Path
    frames: tuple[Frame, ...]  # at least one
    read: Callable[[Frame], Array]  # uint8, grey or BGR


@dataclass(frozen=True, eq=False)
class Recording(Footage):
    """Footage from one calibrated camera."""

    camera: Camera
    #: Rectifying turns `camera` against the optical frame, in which poses are given and wanted.
    camera_from_optical: Float2 = field(default_factory=lambda: np.eye(4))
    warning: str = ""  # of a mistake in the calibration that was mended

    def image(self, frame: Frame) -> Array:
        """The frame, known to have the camera's size."""
        image = self.read(frame)
        with blaming(frame.place):
            check_image_size(self.camera, image)
        return image


def open_recording(source: PathLike, camera_file: PathLike | None = None) -> Recording:
    """A folder in the TUM RGB-D layout."""
    folder = Path(source)
    if not folder.is_dir():
        cause = "is not a folder" if folder.exists() else "there is no such folder"
        raise InputError(f"{source}: {cause}; expected a TUM-layout folder with rgb.txt")
    footage, calibration = listed_footage(folder), camera_file or folder / "camera.yaml"
    return calibrated(footage, Camera.load(calibration), calibration)


def listed_footage(folder: Path) -> Footage:
    return Footage(folder, read_frames(folder / "rgb.txt"), file_reader())


def file_reader() -> Callable[[Frame], Array]:
    """For one camera's frames, each in a file of its own, of any bit depth."""
    contrast = Contrast()

    def read(frame: Frame) -> Array:
        image = read_image(frame.path, GREY_OR_BGR | cv2.IMREAD_ANYDEPTH)
        if image.dtype != np.uint8 and image.ndim == 3:
            image = cv2.cvtColor(image.astype(np.float32), cv2.COLOR_BGR2GRAY)
        return contrast.to_bytes(image)

    return read


def calibrated(footage: Footage, camera: Camera, origin: object) -> Recording:
    """`origin` is the file or topic that `camera` came from."""
    first = footage.frames[0]
    fitted = fitted_to_image(camera, origin, footage.read(first), first.place)
    if fitted != camera:
        warn_of_scaling(origin, camera, fitted)
    return Recording(footage.source, footage.frames, footage.read, fitted)


def fitted_to_image(camera: Camera, origin: object, image: Array, place: object) -> Camera:
    height, width = image.shape[:2]
    with blaming(f"{origin}: does not fit {place}"):
        return fitted_to(camera, width, height)


def warn_of_scaling(origin: object, given: Camera, fitted: Camera) -> None:
    sizes = (f"{camera.width}x{camera.height}" for camera in (given, fitted))
    _log.warning("%s: the calibration is for %s, and is scaled to images of %s", origin, *sizes)


def read_frames(index: Path) -> tuple[Frame, ...]:
    """The images that an index such as rgb.txt lists, all known to exist."""
    frames = []
    for row in read_rows(index):
        with blaming(row.place):
            path = find_listed(index.parent, row.rest)
        if path is None:
            raise InputError(
                f"{index.parent / row.rest}: there is no such image (listed in {row.place})"
            )
        frames.append(Frame(row.stamp, row.stamp_text, path))
    if not frames:
        raise InputError(f"{index}: lists no images")
    return tuple(frames)
