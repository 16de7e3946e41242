"""A camera's recording, read from a folder in the TUM RGB-D layout."""

from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from p1ac_ros.geometry.camera import Camera, check_image_size
from p1ac_ros.io.tables import read_rows
from p1ac_ros.support.arrays import Array
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.files import PathLike
from p1ac_ros.support.images import read_image


@dataclass(frozen=True)
class Frame:
    stamp: float
    stamp_text: str
    path: Path

    @property
    def stamp_ns(self) -> int:
        return int(Decimal(self.stamp_text).scaleb(9).to_integral_value())


@dataclass(frozen=True)
class Recording:
    folder: Path
    camera: Camera
    frames: tuple[Frame, ...]  # in order of time

    def image(self, frame: Frame) -> Array:
        """The frame as uint8, grey or BGR."""
        image = read_image(frame.path)
        with blaming(frame.path):
            check_image_size(self.camera, image)
        return image


def open_recording(source: PathLike, camera_file: PathLike | None = None) -> Recording:
    folder = Path(source)
    if not folder.is_dir():
        cause = "is not a folder" if folder.exists() else "there is no such folder"
        raise InputError(f"{source}: {cause}; expected a TUM-layout folder with rgb.txt")
    frames = read_frames(folder / "rgb.txt")
    return Recording(folder, Camera.load(camera_file or folder / "camera.yaml"), frames)


def read_frames(index: Path) -> tuple[Frame, ...]:
    """The images that an index such as rgb.txt lists, all known to exist."""
    frames = []
    for row in read_rows(index):
        path = index.parent / row.rest
        if not _is_file(path):
            raise InputError(f"{path}: there is no such image (listed in {row.place})")
        frames.append(Frame(row.stamp, row.stamp_text, path))
    if not frames:
        raise InputError(f"{index}: lists no images")
    return tuple(frames)


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a name too long for the file system, or a folder that we may not enter
        return False
