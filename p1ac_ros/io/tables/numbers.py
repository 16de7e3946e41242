"""Numbers and stamps as the locales of spreadsheets write them."""

import math
import re
import statistics
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import pairwise

from p1ac_ros.support.errors import InputError

#: The power of ten that makes seconds of each unit.
TIME_UNITS = {"s": 0, "ms": -3, "us": -6, "ns": -9}

_PLAIN = re.compile(r"[-+]?(\d+\.?|\d*\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(([ '\u2019]\d{3})+([.,]\d+)?|(,\d{3})+\.\d+|(\.\d{3})+,\d+)", re.ASCII
)
_ACCOUNTING = re.compile(r"^\((\d.*)\)$|^(\d.*)-$")  # negative numbers
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_LATEST = 10**11  # seconds; the year 5138
_UNIX_TIMES = (10**9, 4 * 10**9)  # seconds; the years 2001 to 2096
_NANOSECOND_STEP = 10**6  # a kilohertz in nanoseconds, or eleven days in seconds


def plain_number(cell: str) -> str | None:
    """The cell as Python writes a finite number; None if it is not one."""
    if not _PLAIN.fullmatch(cell):
        # A spreadsheet keeps a number as text if an apostrophe leads it.
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").removeprefix("'")
        cell = _ACCOUNTING.sub(r"-\1\2", cell)
        if _GROUPED.fullmatch(cell):
            cell = re.sub(r"[ '\u2019]|[.,](?=.*[.,])", "", cell).replace(",", ".")
        elif _COMMA.fullmatch(cell):
            cell = cell.replace(",", ".")
        if not _PLAIN.fullmatch(cell):
            return None
    return cell if math.isfinite(float(cell)) else None


def words_in(text: str) -> list[str]:
    """Of a list whose length is known, so that a decimal comma shows as too many."""
    return re.findall(r'[^\s,;|"]+', unicodedata.normalize("NFKC", text).replace("\u2212", "-"))


def refuse_ambiguous(rows: Sequence[tuple[str, Iterable[str]]]) -> None:
    """A cell such as 1,234 whose mark is not the others' decimal mark. Each row has its place."""
    doubtful, decimal_marks = [], set()
    for place, cells in rows:
        for cell in cells:
            if match := _MAYBE_THOUSANDS.fullmatch(cell):
                doubtful.append((place, cell, match[1]))
            elif "," in cell or "." in cell:
                decimal_marks.add("," if cell.rfind(",") > cell.rfind(".") else ".")
    for place, cell, mark in doubtful:
        if decimal_marks and mark not in decimal_marks:
            raise InputError(
                f"{place}: {cell!r} could be thousands or a fraction; "
                "save the file without thousands separators"
            )


def in_seconds(stamps: Sequence[str], unit: str | None) -> list[str]:
    """Plain numbers as seconds, exactly. Without a `unit`, their size and spacing tell it."""
    values = [Decimal(stamp) for stamp in stamps]
    power = TIME_UNITS[unit or _unit_of(values)]
    if max(map(abs, values)).scaleb(power) >= _LATEST:
        raise InputError(f"the stamp {max(stamps, key=float)[:40]} is too large to be a time")
    return [
        stamp if not power and "e" not in stamp.lower() else f"{value.scaleb(power):.9f}"
        for stamp, value in zip(stamps, values, strict=True)
    ]


def _unit_of(stamps: Sequence[Decimal]) -> str:
    largest = max(map(abs, stamps))
    steps = [later - earlier for earlier, later in pairwise(sorted(set(stamps)))]
    are_whole = all(stamp == stamp.to_integral_value() for stamp in stamps)
    are_far_apart = bool(steps) and statistics.median_low(steps) >= _NANOSECOND_STEP
    if largest >= _LATEST * 10**6 or (are_whole and are_far_apart):
        return "ns"
    if largest < _LATEST:
        return "s"
    if not steps:
        return "ns"
    for unit in ("ms", "us"):
        if _UNIX_TIMES[0] <= largest.scaleb(TIME_UNITS[unit]) < _UNIX_TIMES[1]:
            return unit
    raise InputError(
        "the stamps are too large for seconds and too close together for nanoseconds; "
        "give their unit in a header, as in 'timestamp [us]'"
    )
