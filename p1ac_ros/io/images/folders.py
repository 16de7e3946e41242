"""A plain folder of images, with no index."""

import re
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

from p1ac_ros.geometry.camera import Camera
from p1ac_ros.io.recording import Footage, RecordedFrame, file_reader
from p1ac_ros.io.tables.numbers import in_seconds
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import natural_order

_SUFFIXES = (".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp")
_STAMP = re.compile(r"[0-9]{1,19}(\.[0-9]+)?")


def image_files(folder: Path) -> list[Path]:
    try:
        # Hidden files include the ._ twins that macOS leaves beside each image.
        visible = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    images = [path for path in visible if path.suffix.lower() in _SUFFIXES and not path.is_dir()]
    return sorted(images, key=natural_order)


def folder_footage(folder: Path, camera: Camera | None = None) -> Footage:
    """Names that are all numbers are stamps. Otherwise the images are stamped 0, 1, 2 and so on."""
    paths = image_files(folder)
    stems, stamps = [path.stem for path in paths], [str(number) for number in range(len(paths))]
    if len(set(stems)) == len(stems) and all(map(_STAMP.fullmatch, stems)):
        with suppress(InputError):  # they are no times, but perhaps dates, such as 20240131120000
            stamps = in_seconds([f"{Decimal(stem):f}" for stem in stems], None)
    frames = (
        RecordedFrame(float(text), text, path) for text, path in zip(stamps, paths, strict=True)
    )
    in_order = tuple(sorted(frames, key=lambda frame: frame.stamp))
    return Footage(folder, in_order, file_reader(camera))
