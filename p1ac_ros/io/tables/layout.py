"""Finding how a text table is laid out: its separator, its header and the order of its columns."""

import csv
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from p1ac_ros.support.errors import InputError

#: Where two fit a table equally well, the earlier is taken.
SEPARATORS = ("\t", ";", "|", " ", ",")
METRES = {"mm": 1e-3, "cm": 1e-2, "ft": 0.3048, "km": 1e3}

_TIMES = {
    "stamp": r"(field|header)*((time)?stamps?|(stamp)?(sec|secs|seconds))",
    "nanoseconds": r"(field|header)*(stamp)?(nsecs?|nanosecs?)",
    "time": r"t|ts|time",  # yields to a stamp: rostopic has the time of arrival beside it
}
_UNITS = {
    **{unit: unit for unit in ("s", "ms", "us", "ns", "m", "cm", "mm", "km", "ft")},
    **dict.fromkeys(("sec", "secs", "seconds"), "s"),
    **dict.fromkeys(("msec", "milliseconds"), "ms"),
    **dict.fromkeys(("\u03bcs", "usec", "microseconds"), "us"),
    **dict.fromkeys(("nsec", "nanoseconds"), "ns"),
}
_BRACKETED = re.compile(r" *[(\[]([^()\[\]]{0,40})[)\]]")
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_LONGEST_HEADER = 10_000


@dataclass(frozen=True)
class Columns:
    """What follows the stamp in one kind of table."""

    patterns: Mapping[str, str]  # each column's names in a header: lower case, no punctuation
    are_numbers: bool
    others: str = ""  # names that show a header of some other kind of table

    @property
    def names(self) -> tuple[str, ...]:
        return ("stamp", *self.patterns)


@dataclass(frozen=True)
class Header:
    place_of: Mapping[str, int]  # may also hold "nanoseconds", for a stamp in two columns
    width: int
    unit_of: Mapping[str, str] = field(default_factory=dict)

    def shifted(self, count: int) -> "Header":
        """Without the first cells, which belong to the comment that holds the header."""
        places = {name: place - count for name, place in self.place_of.items()}
        return Header(places, self.width - count, self.unit_of)


def split_cells(line: str, separator: str, limit: int | None = None) -> list[str]:
    """Where spaces separate, the last of `limit` cells takes the rest of the line."""
    if separator == " ":
        if '"' not in line:
            return line.split(maxsplit=-1 if limit is None else limit - 1)
        words = list(_WORD.finditer(line))
        cells = [word[2] or word[1].replace('""', '"') for word in words]
        if limit is not None and len(words) > limit:
            cells[limit - 1 :] = [line[words[limit - 1].start() :]]
        return cells
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def unit_named(cell: str) -> str | None:
    return _UNITS.get(unicodedata.normalize("NFKC", cell).strip("()[] ").lower())


def header_in(line: str, columns: Columns) -> Header | None:
    """None for a line that names too few columns to be a header."""
    cells = named_cells_in(line, columns)
    names = [name for name, _ in cells]
    if len(set(names) - {None}) < max(2, len(columns.names) // 2) and names.count("other") < 3:
        return None
    if "stamp" not in names and ("time" in names or names[0] is None):
        names[names.index("time") if "time" in names else 0] = "stamp"
    for name in columns.names:
        if names.count(name) > 1:
            raise InputError(f"the header names {name} twice")
    if missing := [name for name in columns.names if name not in names]:
        raise InputError(
            f"the header has no column for {', '.join(missing)}; expected {' '.join(columns.names)}"
        )
    wanted = (*columns.names, "nanoseconds")
    places = {name: place for place, name in enumerate(names) if name and name in wanted}
    units = {name: unit for name, place in places.items() if (unit := cells[place][1])}
    return Header(places, len(cells), units)


def named_cells_in(line: str, columns: Columns) -> list[tuple[str | None, str | None]]:
    """Split by the separator that gives the most names."""
    # A unit in brackets stays with its name, whatever the separator.
    text = unicodedata.normalize("NFKC", line[:_LONGEST_HEADER]).lower()
    text = _BRACKETED.sub(lambda match: f"_{unit_named(match[1]) or ''}", text)
    readings = [_named_cells(split_cells(text, mark), columns) for mark in SEPARATORS]
    return max(readings, key=lambda cells: len({name for name, _ in cells if name}))


def _named_cells(cells: Sequence[str], columns: Columns) -> list[tuple[str | None, str | None]]:
    """Each cell's column and unit, where it has them."""
    patterns = {**_TIMES, **columns.patterns, "other": columns.others}

    def column(words: Sequence[str]) -> str | None:
        text = "".join(words)
        return next((n for n, p in patterns.items() if text and re.fullmatch(p, text)), None)

    named: list[tuple[str | None, str | None]] = []
    for cell in cells:
        words = re.findall(r"[^\W_]+", cell)
        unit = unit_named(words[-1]) if len(words) > 1 else None
        name = column(words[:-1]) if unit else None
        if name == "stamp" == next((n for n, _ in named[-1:]), None) and words[-1] == "nsec":
            name = None  # stamp.sec, then stamp.nsec
        named.append((name, unit) if name else (column(words), None))
    return named
