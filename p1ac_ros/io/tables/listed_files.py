"""Finding the file that an index names, though the index came through another system."""

import os
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from p1ac_ros.support.errors import InputError

_CODE_PAGES = (
    *(f"cp{number}" for number in (*range(1250, 1259), 874, 932, 936, 949, 950, 437, 850)),
    "mac_roman",
)


def find_listed(folder: Path, name: str) -> Path | None:
    """`name` is as `read_text` gives it. The files that exist tell which code page it is in."""
    found: dict[str, Path] = {}
    for reading in _readings(name):
        for spelling in _spellings(reading):
            # As bytes, so that the locale has no say.
            path = folder / os.fsdecode(spelling.encode(errors="surrogateescape"))
            if os.path.isfile(path):  # noqa: PTH113  (Path's raises for a name that is too long)
                if reading == name:
                    return path
                found.setdefault(reading, path)
    if len(found) > 1:
        raise InputError(
            f"the name could be {' or '.join(map(repr, found))}; save the list as UTF-8"
        )
    return next(iter(found.values()), None)


def _readings(name: str) -> Iterator[str]:
    yield name
    stored = name.encode(errors="surrogateescape")
    if stored.decode(errors="replace") != name:
        for page in _CODE_PAGES:
            with suppress(UnicodeError):
                yield stored.decode(page)
    else:
        with suppress(UnicodeError):  # UTF-8 that Excel opened as Windows-1252, and saved again
            yield name.encode("cp1252").decode()


def _spellings(name: str) -> Iterator[str]:
    """Windows has backslashes, and macOS keeps an accent apart from its letter."""
    yield name
    for form in ("NFC", "NFD"):
        yield unicodedata.normalize(form, name.replace("\\", "/"))
