"""Text tables, most with a stamp in each row, as programs, editors and spreadsheets save them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

from p1ac_ros.io.tables.layout import (
    SEPARATORS,
    Columns,
    Header,
    header_in,
    split_cells,
    unit_named,
)
from p1ac_ros.io.tables.numbers import TIME_UNITS, in_seconds, plain_number, refuse_ambiguous
from p1ac_ros.support.errors import InputError, blaming
from p1ac_ros.support.files import PathLike, read_text

_FILES = Columns(
    {"file": r"(rgb|colou?r|depth)?(image|img)?(file)?(name|path)?s?"}, are_numbers=False
)
# A spreadsheet's #DIV/0!, #N/A or ##### is a damaged stamp, not a comment.
_COMMENT = re.compile(r'[\s,;]*"?(#(?![A-Z/0]+[!?]|N/A|#+[,;\t]\d)|%|//)')
_NO_ROW = re.compile(r'[\s,;|"]*$|```|"?sep=.?"?$')
_STARTS_WITH_NUMBER = re.compile(r'[\s,;"]*-?\d')
_TITLE = re.compile(r'[\s"]*[^\W\d]\w')
_ONE_CELL = re.compile(r'"((?:[^"]|"")*)"')
_IMAGE = re.compile(r"\.(png|jpe?g|bmp|tiff?|p[gpn]m|webp)\b", re.IGNORECASE)
_SAMPLE = 50
_MAX_REPEATED_SHARE = 0.1


@dataclass(frozen=True)
class Row:
    stamp: float
    stamp_text: str  # in seconds; a float cannot hold the nanoseconds of a Unix time
    fields: tuple[str, ...]  # in the order of the columns asked for
    place: str  # file and line, for messages

    @property
    def rest(self) -> str:
        return " ".join(self.fields)


@dataclass(frozen=True)
class Table:
    rows: list[Row]  # in order of time
    units: tuple[str | None, ...]  # of the fields, where a header gives them


@dataclass(frozen=True)
class _Line:
    place: str
    text: str
    is_comment: bool


@dataclass(frozen=True)
class _Layout:
    columns: Columns
    separator: str
    header: Header | None

    def cells(self, line: _Line) -> dict[str, str]:
        """By the name of their column."""
        names, header = self.columns.names, self.header
        width = header.width if header else len(names)
        text = line.text if header else line.text.lstrip(self.separator)
        if self.columns.are_numbers:
            cells = split_cells(text.partition(" #")[0], self.separator)
        else:
            cells = split_cells(text, self.separator, width)
        places = header.place_of if header else {name: i for i, name in enumerate(names)}
        if not max(places.values()) < len(cells) <= width:
            expected = "as the header has" if header else " ".join(names)
            raise InputError(f"expected {width} fields, {expected}, found {len(cells)}")
        return {name: cells[place] for name, place in places.items()}

    def values(self, cells: dict[str, str]) -> dict[str, str]:
        """The same, with their numbers made plain."""
        values = {}
        for name, cell in cells.items():
            is_text = name in self.columns.patterns and not self.columns.are_numbers
            if not (value := cell if is_text else plain_number(cell)):
                meaning = f"a {name}" if is_text or name == "stamp" else "a number"
                raise InputError(f"expected {meaning}, found {cell[:40]!r}")
            values[name] = value
        return values

    def fit(self, line: _Line) -> int:
        """2 for a sound row, 1 for one with the right number of cells, else 0."""
        fit = 0
        try:
            cells, fit = self.cells(line), 1
            self.values(cells)
        except InputError:
            return fit
        return 2


def read_rows(path: PathLike) -> list[Row]:
    """An index such as rgb.txt, in order of time. Each row's `rest` names a file."""
    return read_table(path, _FILES).rows


def read_table(path: PathLike, columns: Columns) -> Table:
    header, lines = _header_and_body(list(text_lines(path)), columns)
    layout = _best_layout(columns, header, lines)
    start = next((i for i, line in enumerate(lines) if _is_data(line, layout)), 0)
    units = _units(layout, lines[:start])
    rows = _rows(path, layout, lines[start:], units.get("stamp")) if lines else []
    return Table(rows, tuple(map(units.get, columns.patterns)))


def read_plain_rows(path: PathLike, width: int) -> list[tuple[str, list[str]]]:
    """Each row's place and its numbers. Comments are skipped, and titles above the first row."""
    rows: list[tuple[str, list[str]]] = []
    written = []
    for line in text_lines(path):
        is_title = not rows and _TITLE.match(line.text) and not line.text.lower().startswith("nan")
        if line.is_comment or is_title:
            continue
        for split in (split_cells(line.text, mark) for mark in SEPARATORS):
            if len(split) == width and all(numbers := [plain_number(cell) or "" for cell in split]):
                rows.append((line.place, numbers))
                written.append((line.place, split))
                break
        else:
            wanted = "one number" if width == 1 else f"{width} numbers"
            raise InputError(f"{line.place}: expected {wanted}, found {line.text[:40]!r}")
    if not rows:
        raise InputError(f"{path}: holds no numbers")
    refuse_ambiguous(written)
    return rows


def text_lines(path: PathLike) -> Iterator[_Line]:
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        # A spreadsheet pads short rows with separators, and quotes a line that it did not split.
        text = line.rstrip().rstrip(",; \t").lstrip(" ")
        if whole := _ONE_CELL.fullmatch(text):
            text = whole[1].replace('""', '"')
        if not _NO_ROW.match(text):
            yield _Line(f"{path}, line {number}", text, bool(_COMMENT.match(text)))


def _header_and_body(lines: list[_Line], columns: Columns) -> tuple[Header | None, list[_Line]]:
    """A header may be a comment, and may be anywhere: sorting a sheet moves it to the end."""
    header, body, rows_above_header, faults = None, list[_Line](), 0, []
    for line in lines:
        found = None
        try:
            if not (_STARTS_WITH_NUMBER.match(line.text) or _IMAGE.search(line.text)):
                found = header_in(line.text, columns)
        except InputError as fault:
            faults.append(f"{line.place}: {fault}")
        if found:
            if header and len(body) > rows_above_header and _order(found) != _order(header):
                raise InputError(f"{line.place}: this header differs from an earlier one")
            header, rows_above_header = found, len(body)
        elif not line.is_comment:
            body.append(line)
    if faults and not header:
        raise InputError(faults[-1])
    return header, body


def _order(header: Header) -> list[tuple[str, str | None]]:
    names = sorted(header.place_of, key=header.place_of.__getitem__)
    return [(name, header.unit_of.get(name)) for name in names]


def _best_layout(columns: Columns, header: Header | None, lines: Sequence[_Line]) -> _Layout:
    headers: list[Header | None] = [None]
    if header:
        headers = [header.shifted(count) for count in range(min(header.place_of.values()) + 1)]
        # What passed for a header may be prose. Only a stamp and a name cannot be confused.
        if not (columns.are_numbers or header.unit_of):
            headers.append(None)
    sample = lines[:: len(lines) // _SAMPLE + 1]

    def merit(layout: _Layout) -> tuple[int, int, int]:
        fits = [layout.fit(line) for line in sample]
        # Where no row is sound, the layout with the most numbers gives the truest message.
        numbers = sum(_count_numbers(line.text, layout.separator) for line in sample)
        return fits.count(2), fits.count(1), 0 if 2 in fits else numbers

    return max((_Layout(columns, mark, h) for mark in SEPARATORS for h in headers), key=merit)


def most_numbers(text: str) -> int:
    """By the separator that gives the most."""
    return max(_count_numbers(text, separator) for separator in SEPARATORS)


def _count_numbers(text: str, separator: str) -> int:
    return sum(plain_number(cell) is not None for cell in split_cells(text, separator))


def _is_data(line: _Line, layout: _Layout) -> bool:
    """Titles above the first row are skipped, but a first row that is damaged must not be."""
    if layout.columns.are_numbers:
        return most_numbers(line.text) >= len(layout.columns.names) // 2
    if layout.fit(line) == 2:
        return bool(re.search(r"[./\\]\w", layout.cells(line)["file"]))
    return bool(_IMAGE.search(line.text))


def _units(layout: _Layout, titles: Sequence[_Line]) -> dict[str, str]:
    """From the header, or from a row of units under it."""
    units: dict[str, str] = {}
    for line in titles:
        cells = split_cells(line.text, layout.separator)
        places = layout.header.place_of.items() if layout.header else ()
        units |= {n: unit for n, i in places if i < len(cells) and (unit := unit_named(cells[i]))}
    return {**units, **(layout.header.unit_of if layout.header else {})}


def _rows(path: PathLike, layout: _Layout, lines: Sequence[_Line], unit: str | None) -> list[Row]:
    stamps, fields, numbers = [], [], []
    for line in lines:
        with blaming(line.place):
            cells = layout.cells(line)
            values = layout.values(cells)
        written = list(cells.values()) if layout.columns.are_numbers else [cells["stamp"]]
        numbers.append((line.place, written))
        stamp = values["stamp"]
        if "nanoseconds" in values:
            stamp, unit = f"{Decimal(stamp) + Decimal(values['nanoseconds']).scaleb(-9):f}", "s"
        stamps.append(stamp)
        fields.append(tuple(values[name] for name in layout.columns.patterns))
    refuse_ambiguous(numbers)
    with blaming(path):
        stamps = in_seconds(stamps, unit if unit in TIME_UNITS else None)
    places = [line.place for line in lines]
    return _in_order(list(map(Row, map(float, stamps), stamps, fields, places)))


def _in_order(rows: list[Row]) -> list[Row]:
    """Without rows that are there twice. Recorders repeat a stamp now and then, but not often."""
    distinct = {(Decimal(row.stamp_text), row.fields): row for row in reversed(rows)}
    keys = sorted(distinct)
    repeats = [key for earlier, key in pairwise(keys) if earlier[0] == key[0]]
    if len(repeats) > _MAX_REPEATED_SHARE * len(keys):
        row = distinct[repeats[0]]
        raise InputError(
            f"{row.place}: another row has the stamp {row.stamp_text} too, and {len(repeats)} of "
            f"{len(keys)} rows repeat a stamp; has a spreadsheet rounded them?"
        )
    return [distinct[key] for key in keys]
