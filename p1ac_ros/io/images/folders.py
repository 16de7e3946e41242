"""A plain folder of images, with no index."""

import re
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

from p1ac_ros.io.recording import Footage, Frame, file_reader
from p1ac_ros.io.tables.numbers import in_seconds
from p1ac_ros.support.errors import InputError

_SUFFIXES = (".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp")
_STAMP = re.compile(r"[0-9]{1,19}(\.[0-9]+)?")


def image_files(folder: Path) -> list[Path]:
    """In the order that people mean: 9.jpg comes before 10.jpg."""
    try:
        # Hidden files include the ._ twins that macOS leaves beside each image.
        visible = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    images = [path for path in visible if path.suffix.lower() in _SUFFIXES and not path.is_dir()]
    return sorted(images, key=_natural_order)


def folder_footage(folder: Path) -> Footage:
    """Names that are all numbers are stamps. Otherwise the images are stamped 0, 1, 2 and so on."""
    paths = image_files(folder)
    stems, stamps = [path.stem for path in paths], [str(number) for number in range(len(paths))]
    if len(set(stems)) == len(stems) and all(map(_STAMP.fullmatch, stems)):
        with suppress(InputError):  # they are no times, but perhaps dates, such as 20240131120000
            stamps = in_seconds([f"{Decimal(stem):f}" for stem in stems], None)
    frames = (Frame(float(text), text, path) for text, path in zip(stamps, paths, strict=True))
    return Footage(folder, tuple(sorted(frames, key=lambda frame: frame.stamp)), file_reader())


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", path.name.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], path.name
