"""The cameras and poses of a COLMAP model, text or binary. Its points are of no use to us."""

import math
import mmap
import os
import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.geometry.poses import from_quaternion, invert
from p1ac_ros.io.colmap.cameras import from_colmap, model_name, parameter_count
from p1ac_ros.io.listed_views import ListedView, posed_views
from p1ac_ros.io.tables.listed_files import find_listed
from p1ac_ros.mapping.posed_image import PosedImage
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.files import read_text
from p1ac_ros.support.progress import Progress

_FILES = ("cameras.bin", "images.bin", "cameras.txt")  # images.txt alone could be anything
_POINT_BYTES = 24  # x, y and the number of a 3D point
_UNIT = 0.02  # how far the length of a rounded quaternion may be from 1
_INTEGER = re.compile(r"-?[0-9]{1,20}")


class _Cameras(dict[int, Camera]):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path

    def __missing__(self, number: int) -> Camera:
        raise InputError(f"an image has camera {number}, which is not in {self._path.name}")


def model_folders(source: Path) -> list[Path]:
    """`source` itself, or the models where COLMAP leaves them in a workspace."""
    for folders in ([source], [source / "sparse"], source.glob("sparse/*"), source.glob("[0-9]")):
        if found := sorted(f for f in folders if any((f / name).exists() for name in _FILES)):
            return found
    return []


def read_model(folder: Path) -> list[ListedView]:
    """In order of name. Like COLMAP, this prefers the binary files."""
    if (folder / "cameras.bin").exists() or not (folder / "cameras.txt").exists():
        index = folder / "images.bin"
        images = _binary_images(index, _binary_cameras(folder / "cameras.bin"))
    else:
        index = folder / "images.txt"
        images = _text_images(index, _text_cameras(folder / "cameras.txt"))
    if not images:
        raise InputError(f"{index}: lists no images")
    return sorted(images, key=lambda image: image.name)


def _image(name: str, pose: Sequence[float], camera_id: int, cameras: _Cameras) -> ListedView:
    """`pose` is qw qx qy qz tx ty tz, and takes the world to the camera."""
    w, x, y, z, *translation = pose
    if not (abs(math.hypot(w, x, y, z) - 1) < _UNIT and math.hypot(*translation) < 1e15):
        raise InputError(f"the pose of {name!r} is not a unit quaternion and a translation")
    camera_from_map = from_quaternion(translation, (x, y, z, w))
    return ListedView(name, cameras[camera_id], invert(camera_from_map))


def _text_cameras(path: Path) -> _Cameras:
    cameras = _Cameras(path)
    for place, line in _lines(path):
        with blaming(place), _expecting("CAMERA_ID MODEL WIDTH HEIGHT PARAMS[]"):
            number, model, width, height, *parameters = line.split()
            values = [float(text) for text in parameters]
            cameras[int(number)] = from_colmap(model, int(width), int(height), values)
    return cameras


def _text_images(path: Path, cameras: _Cameras) -> list[ListedView]:
    images = []
    for place, line in _lines(path):
        # A line of points follows each image, but editors drop it where it is blank.
        if _holds_points(line.split()):
            continue
        with blaming(place), _expecting("IMAGE_ID QW QX QY QZ TX TY TZ CAMERA_ID NAME"):
            number, *pose, camera_id, name = line.split(maxsplit=9)
            int(number)
            if len(pose) != 7:
                raise ValueError
            images.append(_image(name, [float(text) for text in pose], int(camera_id), cameras))
    return images


def _holds_points(words: list[str]) -> bool:
    """Triples of x, y and a point's number. An image's name may end in a number too, but no
    points have a unit quaternion in its place."""
    if len(words) % 3 or not _INTEGER.fullmatch(words[-1]):
        return False
    with suppress(ValueError):
        return len(words) < 10 or not abs(math.hypot(*map(float, words[1:5])) - 1) < _UNIT
    return False


def _lines(path: Path) -> Iterator[tuple[str, str]]:
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        if (content := line.strip()) and not content.startswith("#"):
            yield f"{path}, line {number}", content


@contextmanager
def _expecting(fields: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except ValueError:
        raise InputError(f"expected {fields}") from None


def _binary_cameras(path: Path) -> _Cameras:
    cameras = _Cameras(path)
    with _unpacking(path) as stream:
        for _ in range(*stream.take("Q")):
            number, model, width, height = stream.take("IiQQ")
            name = model_name(model)
            parameters = stream.take(f"{parameter_count(name)}d")
            cameras[number] = from_colmap(name, width, height, parameters)
    return cameras


def _binary_images(path: Path, cameras: _Cameras) -> list[ListedView]:
    images = []
    with _unpacking(path) as stream:
        for _ in range(*stream.take("Q")):
            _, *pose, camera_id = stream.take("I7dI")
            images.append(_image(stream.take_name(), pose, camera_id, cameras))
            stream.skip(_POINT_BYTES * stream.take("Q")[0])
    return images


class _Unpacker:
    def __init__(self, content: mmap.mmap) -> None:
        self._content, self.offset = content, 0

    def skip(self, size: int) -> int:
        """Where the skipped bytes start."""
        start, self.offset = self.offset, self.offset + size
        if size < 0 or self.offset > len(self._content):
            raise InputError("is damaged or cut short")
        return start

    def take(self, fields: str) -> tuple[Any, ...]:
        layout = struct.Struct(f"<{fields}")
        return layout.unpack_from(self._content, self.skip(layout.size))

    def take_name(self) -> str:
        start = self.skip(self._content.find(b"\0", self.offset) - self.offset)
        return os.fsdecode(self._content[start : self.skip(1)])


@contextmanager
def _unpacking(path: Path) -> Iterator[_Unpacker]:
    """Mapped rather than read: nearly all of images.bin is points, which are skipped."""
    with blaming(path):
        try:
            with path.open("rb") as file:
                content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
        except ValueError:
            raise InputError("the file is empty") from None
        with content:
            yield (stream := _Unpacker(content))
            if stream.offset != len(content):
                raise InputError("is damaged: it holds more than it announces")


def colmap_images(source: Path, folder: Path | None, progress: Progress) -> list[PosedImage]:
    """`folder` holds the images. Without it, they are sought where COLMAP keeps them."""
    model, *others = model_folders(source)
    if others:
        names = ", ".join(map(str, (model, *others)))
        raise InputError(f"{source}: holds several COLMAP models; choose from {names}")
    listed = read_model(model)
    return posed_views(model, listed, folder or _usual_folder(model, listed[0].name), progress)


def _usual_folder(model: Path, name: str) -> Path:
    above = model.resolve().parents
    for folder in (model, *(parent / "images" for parent in (model, *above[:2]))):
        if find_listed(folder, name):
            return folder
    raise InputError(
        f"{model}: the model's images, such as {name!r}, are not in a folder images beside it; "
        "name their folder with --images"
    )
