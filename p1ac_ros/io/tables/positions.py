"""A table that pairs places in a map with their known positions."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from p1ac_ros.io.tables.layout import (
    METRES,
    SEPARATORS,
    Columns,
    Header,
    named_cells_in,
    split_cells,
    unit_named,
)
from p1ac_ros.io.tables.numbers import plain_number, refuse_ambiguous
from p1ac_ros.io.tables.reader import most_numbers, text_lines
from p1ac_ros.support.arrays import Float1, Float2
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.files import PathLike

_OLD, _NEW = "(map|old|from|source)", "(known|new|to|target|plan|world)?"
_COLUMNS = Columns(
    {
        "view": "(view|image)(name)?",
        **{f"map_{axis}": f"{_OLD}{axis}|{axis}{_OLD}" for axis in "xyz"},
        **{axis: f"{_NEW}{axis}|{axis}{_NEW}" for axis in "xyz"},
    },
    are_numbers=True,
)
_FORMS = ("map_x map_y map_z x y z", "map_x map_y x y", "view x y z", "view x y")
_EXPECTED = f"expected the columns {', or '.join(map(repr, _FORMS))}"
_TOTAL = re.compile(r'\W*(grand )?(total|sum):?["\s,;|]', re.IGNORECASE)  # a spreadsheet's last row
_UNIT = re.compile(r"[xyz] *[(\[]([^)\]]*)", re.IGNORECASE)
_FARTHEST = 1e9


@dataclass(frozen=True, eq=False)
class Positions:
    in_map: Float2  # (N, 3), or (N, 2) for a plan
    known: Float2  # likewise
    lines: list[str]  # for messages


def read_positions(path: PathLike, views: Sequence[tuple[str, Float1]]) -> Positions:
    """`views` are the names and positions of the map's views."""
    centres: dict[str, list[Float1]] = {}
    for name, centre in views:
        centres.setdefault(name, []).append(centre)
    header, body = _header_and_body(path, centres)
    rows, numbers, lines = [], [], []
    for place, text in body:
        with blaming(place):
            cells = _cells(text, header)
            row = {name: _metres(name, cells[name], header) for name in cells if name != "view"}
            if "view" in cells:
                row |= zip(
                    ("map_x", "map_y", "map_z"), _centre(cells.pop("view"), centres), strict=True
                )
        numbers.append((place, cells.values()))
        rows.append(row)
        lines.append(place.rpartition(", ")[2])
    refuse_ambiguous(numbers)
    axes = [axis for axis in "xyz" if axis in header.place_of]
    in_map, known = ([[row[side + axis] for axis in axes] for row in rows] for side in ("map_", ""))
    # A row that is there twice is no second position.
    first = np.sort(np.unique(np.hstack([in_map, known]), axis=0, return_index=True)[1])
    return Positions(np.array(in_map)[first], np.array(known)[first], [lines[i] for i in first])


def _header_and_body(
    path: PathLike, views: Mapping[str, object]
) -> tuple[Header, list[tuple[str, str]]]:
    header, body, titles = None, list[tuple[str, str]](), 0
    for line in text_lines(path):
        with blaming(line.place):
            found = _header_in(line.text, line.is_comment)
            if found and header and found != header:
                raise InputError("this header differs from an earlier one")
        if found:
            header = found
        elif not (line.is_comment or _TOTAL.match(line.text)):
            # Titles above the header are skipped, but a first row that is damaged must not be.
            titles += header is None and titles == len(body) and most_numbers(line.text) < 2
            body.append((line.place, line.text))
    if header and (body := body[titles:]):
        cells = max((split_cells(body[0][1], mark) for mark in SEPARATORS), key=len)
        under = {name: cells[i] for name, i in header.place_of.items() if i < len(cells)}
        under.pop("view", None)
        if under and all(cell == "-" or unit_named(cell) for cell in under.values()):
            units = {name: unit for name, cell in under.items() if (unit := unit_named(cell))}
            header, body = replace(header, unit_of={**units, **header.unit_of}), body[1:]
    if not body:
        raise InputError(f"{path}: holds no positions; {_EXPECTED}")
    with blaming(body[0][0]):
        return header or _implied_header(body[0][1], views), body


def _header_in(text: str, is_comment: bool) -> Header | None:
    cells = named_cells_in(re.sub(r"^(#|%|//)+\s*", "", text), _COLUMNS)
    names = [name for name, _ in cells if name and name in _COLUMNS.patterns]
    if len(names) < 2 or most_numbers(text) > 1:
        return None
    if sorted(names) not in (sorted(form.split()) for form in _FORMS):
        if is_comment and len(names) < len(cells) - 1:
            return None  # prose
        raise InputError(f"the header names {' '.join(names)}; {_EXPECTED}")
    for unit in _UNIT.findall(text):
        if unit_named(unit) not in ("m", *METRES) and not re.match("met(er|re)", unit.lower()):
            raise InputError(f"the unit {unit[:40]!r} is none of m, {', '.join(METRES)}")
    places = {name: i for i, (name, _) in enumerate(cells) if name and name in names}
    return Header(places, len(cells), {n: u for n, i in places.items() if (u := cells[i][1])})


def _implied_header(text: str, views: Mapping[str, object]) -> Header:
    readings = [split_cells(text, mark) for mark in SEPARATORS]
    for cells in (each for each in readings if all(map(plain_number, each[1:]))):
        is_number = bool(cells and plain_number(cells[0]))
        if len(cells) == 4 and is_number and cells[0] in views:
            raise InputError(f"{cells[0]!r} could be a view or a number; add a header")
        for names in map(str.split, _FORMS):
            if len(names) == len(cells) and (
                is_number if names[0] != "view" else not is_number or cells[0] in views
            ):
                return Header({name: i for i, name in enumerate(names)}, len(names))
    raise InputError(f"{_EXPECTED}, found {text[:40]!r}")


def _cells(text: str, header: Header) -> dict[str, str]:
    places = header.place_of
    readings = [
        {name: cells[i] for name, i in places.items()}
        for cells in (split_cells(text.partition(" #")[0], mark) for mark in SEPARATORS)
        if max(places.values()) < len(cells) <= header.width
    ]
    if not readings:
        raise InputError(
            f"expected {header.width} fields ({' '.join(places)}), found {text[:40]!r}"
        )
    return max(readings, key=lambda cells: sum(map(bool, map(plain_number, cells.values()))))


def _metres(name: str, cell: str, header: Header) -> float:
    if (number := plain_number(cell)) is None or abs(float(number)) > _FARTHEST:
        raise InputError(f"expected a number up to {_FARTHEST:g} for {name}, found {cell[:40]!r}")
    return float(number) * METRES.get(header.unit_of.get(name, ""), 1)


def _centre(name: str, centres: Mapping[str, list[Float1]]) -> Float1:
    if name not in centres:
        example = next(iter(centres))
        raise InputError(f"the map has no view {name[:80]!r}; its names are like {example!r}")
    if len(centres[name]) > 1:
        raise InputError(f"the map has {len(centres[name])} views named {name[:80]!r}")
    return centres[name][0]
