"""An experiment's results, as text and as a CSV file."""

import csv
import io
from pathlib import Path

from p1ac_ros.support.files import write_text

Row = dict[str, str | float]

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def as_table(rows: list[Row]) -> str:
    cells = [list(rows[0])]
    cells += [
        [f"{v:.5g}" if isinstance(v, float) else str(v) for v in row.values()] for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in cells)


def write_csv(path: Path, rows: list[Row]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows(map(_inert, row.values()) for row in rows)
    write_text(path, text.getvalue())


def _inert(cell: str | float) -> str | float:
    """A scene is named after its folder, and a spreadsheet must not run that name."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_STARTS_A_FORMULA) else cell
