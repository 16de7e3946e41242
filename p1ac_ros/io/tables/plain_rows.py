"""Tables of numbers with no stamps, in which a row is known by its place alone."""

import re

from p1ac_ros.io.tables.layout import SEPARATORS, split_cells
from p1ac_ros.io.tables.numbers import ambiguous_number, plain_number
from p1ac_ros.io.tables.reader import text_lines
from p1ac_ros.support.errors import InputError
from p1ac_ros.support.files import PathLike

_TITLE = re.compile(r'[\s"]*[^\W\d]\w')


def read_plain_rows(path: PathLike, width: int) -> list[tuple[str, list[str]]]:
    """Each row's place and its numbers. Comments are skipped, and titles above the first row."""
    rows: list[tuple[str, list[str]]] = []
    cells: list[str] = []
    for line in text_lines(path):
        is_title = not rows and _TITLE.match(line.text) and not line.text.lower().startswith("nan")
        if line.is_comment or is_title:
            continue
        for split in (split_cells(line.text, mark) for mark in SEPARATORS):
            if len(split) == width and all(numbers := [plain_number(cell) or "" for cell in split]):
                rows.append((line.place, numbers))
                cells += split
                break
        else:
            wanted = "one number" if width == 1 else f"{width} numbers"
            raise InputError(f"{line.place}: expected {wanted}, found {line.text[:40]!r}")
    if not rows:
        raise InputError(f"{path}: holds no numbers")
    if (doubtful := ambiguous_number(cells)) is not None:
        raise InputError(
            f"{rows[doubtful // width][0]}: {cells[doubtful]!r} could be thousands or a fraction; "
            "save the file without thousands separators"
        )
    return rows
