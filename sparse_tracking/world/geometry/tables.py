"""Reading the small tables of numbers that hold poses and ground points."""

import re
from collections.abc import Sequence
from pathlib import Path

from sparse_tracking.errors import InputError
from sparse_tracking.io.text import numbers_in, rows_of


def read_table(path: Path, columns: Sequence[str]) -> list[tuple[int, list[float]]]:
    """Return the numbered rows of a table with these columns.

    A header that names them all may have them in any order, among others. Titles are skipped.
    """
    try:
        return _read(path, columns)
    except InputError as error:
        raise InputError(f"{path}: {str(error).replace(' of boxes', '')}") from error


def _read(path: Path, columns: Sequence[str]) -> list[tuple[int, list[float]]]:
    rows: list[tuple[int, list[float]]] = []
    header: list[str] = []
    for line, cells in rows_of(path):
        names = [cell.strip("'").casefold() for cell in cells]
        if set(columns) <= set(names):
            header = names
            continue
        if not rows and _is_heading(cells, after_header=bool(header)):
            continue
        if header and len(cells) == len(header):
            cells = [cells[header.index(name)] for name in columns]
        elif header or len(cells := [cell for cell in cells if cell]) != len(columns):
            raise InputError(
                f"line {line} has {len(cells)} value(s), not the {len(header or columns)} of "
                f"{' '.join(header or columns)}"
            )
        values = numbers_in(cells, line)
        if max(map(abs, values)) > 1e20:
            raise InputError(f"line {line} has a number that is too large")
        rows.append((line, values))
    if not rows:
        raise InputError(f"it has no rows of {' '.join(columns)}")
    return rows


def _is_heading(cells: list[str], *, after_header: bool) -> bool:
    """Tell a title, other column names or a row of units from a first row that has a slip."""
    numeric = [bool(re.match(r"[-+.]*\d", cell)) for cell in cells]
    return not any(numeric) or not (after_header or numeric[0] or 2 * sum(numeric) > len(cells))
