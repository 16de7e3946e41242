"""The text tables of the TUM RGB-D layout: a stamp, then fields, on each line."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import PathLike, read_text


@dataclass(frozen=True)
class Row:
    stamp: float
    stamp_text: str  # a float cannot hold the nanoseconds of a Unix time
    rest: str
    place: str  # file and line, for messages


def read_rows(path: PathLike) -> list[Row]:
    """The rows in order of time, without comments and blank lines."""
    return sorted(_rows(path), key=lambda row: row.stamp)


def parse_number(text: str, place: str, meaning: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{place}: expected {meaning}, found {text[:40]!r}")
    return number


def _rows(path: PathLike) -> Iterator[Row]:
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        fields = line.strip().split(maxsplit=1)
        if not fields or fields[0].startswith("#"):
            continue
        place = f"{path}, line {number}"
        stamp = parse_number(fields[0], place, "a stamp in seconds")
        if len(fields) == 1:
            raise InputError(f"{place}: nothing follows the stamp")
        yield Row(stamp, fields[0], fields[1], place)
