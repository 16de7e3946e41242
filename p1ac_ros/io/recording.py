"""A camera's images in order, wherever they are kept, and folders in the TUM RGB-D layout."""

import logging
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Generic, TypeVar

import cv2
import numpy as np

from p1ac_ros.geometry.camera import Camera, check_image_size
from p1ac_ros.io.calibrations.camera_info import Calibration, load_calibration
from p1ac_ros.io.tables.listed_files import find_listed
from p1ac_ros.io.tables.reader import read_rows
from p1ac_ros.io.transform_tree import SET_BACK_NS
from p1ac_ros.support.arrays import Array, Float2, Index1
from p1ac_ros.support.contrast import Contrast
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.files import PathLike
from p1ac_ros.support.images import GREY_OR_BGR, read_image, turned_by_exif

Item = TypeVar("Item")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RecordedFrame:
    stamp: float
    stamp_text: str
    path: Path  # its own file, or the bag or video that holds it
    position: int | None = None  # among the images of that bag's topic, or that video

    @classmethod
    def at(cls, stamp_ns: int, path: Path, position: int | None = None) -> "RecordedFrame":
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
    frames: tuple[RecordedFrame, ...]  # at least one
    read: Callable[[RecordedFrame], Array]  # uint8, grey or BGR
    #: Gives an image that is zero where the camera sees the robot's own body.
    read_mask: Callable[[], Array] | None = field(default=None, kw_only=True)

    @property
    def stamps_ns(self) -> Index1:
        return np.array([frame.stamp_ns for frame in self.frames])

    def refuse_jumps(self, others: str) -> None:
        """For what pairs the images with `others` by their stamps."""
        for row in np.flatnonzero(np.diff(self.stamps_ns) < -SET_BACK_NS).tolist():
            raise InputError(
                f"{self.frames[row].place}: the stamps jump back, so they do not tell which of "
                f"{others} belong to an image; cut the bag there"
            )


@dataclass(frozen=True, eq=False)
class Recording(Footage):
    """Footage from one calibrated camera."""

    camera: Camera
    #: Rectifying turns `camera` against the optical frame, in which poses are given and wanted.
    camera_from_optical: Float2 = field(default_factory=lambda: np.eye(4))
    warning: str = ""  # of a mistake in the calibration that was mended

    def image(self, frame: RecordedFrame) -> Array:
        """The frame, known to have the camera's size."""
        image = self.read(frame)
        with blaming(frame.place):
            check_image_size(self.camera, image)
        return image


class Cursor(Generic[Item]):
    """Reads by position from a bag or a video, which can only be played from its start.

    It holds one item at a time. Going forward is cheap; going back starts over.
    """

    def __init__(self, source: object, play: Callable[[], Generator[Item, None, None]]) -> None:
        self._source, self._play = source, play
        self._items = play()
        self._current: tuple[int, Item] | None = None

    def at(self, position: int) -> Item:
        if self._current is not None and position < self._current[0]:
            self._items.close()
            self._items, self._current = self._play(), None
        while self._current is None or self._current[0] < position:
            item = next(self._items, None)
            if item is None:
                raise InputError(f"{self._source}: has changed while it was being read")
            self._current = (0 if self._current is None else self._current[0] + 1, item)
        return self._current[1]


def open_recording(source: PathLike) -> Recording:
    """A folder in the TUM RGB-D layout."""
    folder = Path(source)
    if not folder.is_dir():
        cause = "is not a folder" if folder.exists() else "there is no such folder"
        raise InputError(f"{source}: {cause}; expected a TUM-layout folder with rgb.txt")
    frames, origin = read_frames(folder / "rgb.txt"), folder / "camera.yaml"
    calibration = load_calibration(origin)
    return calibrated(Footage(folder, frames, file_reader(calibration.camera)), calibration, origin)


def file_reader(camera: Camera | None = None) -> Callable[[RecordedFrame], Array]:
    """For one camera's frames, each in a file of its own, of any bit depth.

    A photograph stays as it is stored, unless the `camera` has the shape that its EXIF gives it.
    """
    contrast = Contrast()

    def read(frame: RecordedFrame) -> Array:
        image = read_image(frame.path, GREY_OR_BGR | cv2.IMREAD_ANYDEPTH)
        if image.dtype != np.uint8 and image.ndim == 3:
            image = cv2.cvtColor(image.astype(np.float32), cv2.COLOR_BGR2GRAY)
        height, width = image.shape[:2]
        if camera is not None and (width - height) * (camera.width - camera.height) < 0:
            image = turned_by_exif(image, frame.path)
        return contrast.to_bytes(image)

    return read


def calibrated(footage: Footage, calibration: Calibration, origin: object) -> Recording:
    """`origin` is the file or topic that `calibration` came from."""
    first = footage.frames[0]
    camera = fitted_to_image(calibration, origin, footage.read(first), first.place)
    if calibration.has_size and camera != calibration.camera:
        warn_of_scaling(origin, calibration.camera, camera)
    if calibration.warning:
        _log.warning("%s: %s", origin, calibration.warning)
    turn, warning = calibration.camera_from_optical, calibration.warning
    return Recording(footage.source, footage.frames, footage.read, camera, turn, warning)


def fitted_to_image(
    calibration: Calibration, origin: object, image: Array, place: object
) -> Camera:
    height, width = image.shape[:2]
    with blaming(f"{origin}: does not fit {place}"):
        return calibration.fitted_to(width, height).camera


def warn_of_scaling(origin: object, given: Camera, fitted: Camera) -> None:
    sizes = (f"{camera.width}x{camera.height}" for camera in (given, fitted))
    _log.warning("%s: the calibration is for %s, and is scaled to images of %s", origin, *sizes)


def read_frames(index: Path, folder: Path | None = None) -> tuple[RecordedFrame, ...]:
    """The images that an index such as rgb.txt lists, all known to exist: by default beside it."""
    frames, folder = [], folder or index.parent
    for row in read_rows(index):
        with blaming(row.place):
            path = find_listed(folder, row.rest)
        if path is None:
            raise InputError(f"{folder / row.rest}: there is no such image (listed in {row.place})")
        frames.append(RecordedFrame(row.stamp, row.stamp_text, path))
    if not frames:
        raise InputError(f"{index}: lists no images")
    return tuple(frames)
