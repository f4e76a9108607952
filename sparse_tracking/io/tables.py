"""The one reader of tables: ground truth, detections, tracks, poses, ground points and shapes."""

import csv
import itertools
import logging
import math
import operator
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from sparse_tracking.errors import InputError
from sparse_tracking.io.cells import Row, check_decimal_marks, is_number
from sparse_tracking.io.text import TIDY, open_text, read_lines

_BEGINS_AS_NUMBER = re.compile(r"[-+.m]*\d")  # VOT begins the row of a mask with `m`.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//|```|sep=")
"""A line to skip. `#DIV/0!` and its kin are a spreadsheet's errors, not comments."""
_SEPARATOR = re.compile(r"[,;|\t]")
_UNIT = re.compile(r"\W*([mnuμ]?s|sec|px|pixels?|[cm]?m|met(er|re)s?|deg|rad)\W*", re.I)
_OTHER_UNIT = re.compile(r"(?<![^\W_])(ft|feet|foot|yd|yards?|[ckm]m|[mnuμ]s)(?![^\W_])", re.I)
_UNIT_IN_NAME = re.compile(r"\s*[(\[].*|[_ ](px|[ckm]?m|[mnuμ]?s|ft|feet|yd)$")
_SYNONYMS = {"easting": "x", "east": "x", "northing": "y", "north": "y"}
_LOG = logging.getLogger(__name__)
_TITLE_LINES = 30
"""A header is looked for this far down."""
_SAMPLED_LINES = 5000
_SHEET_ROWS = 2**20
"""The most that a spreadsheet holds."""


class Table(NamedTuple):
    """A file's rows, without its titles, comments and units.

    Attributes:
        header: The columns' names; none where the file has no header that the caller knows.
        rows: Blank and empty ones included.
        delimiter: What parts the cells. A space stands for any white space, and nothing for commas
            and white space in any mixture.
        titles: Without a header, the lines of words above the rows.
        stray: One of those with as many cells as the rows, so it may be an unknown header.
        units: The row of units below the header.
        comments: The numbered lines that were taken for comments.
    """

    header: list[str]
    rows: list[Row]
    delimiter: str
    titles: list[Row] = []  # noqa: RUF012
    stray: Row | None = None
    units: Row | None = None
    comments: Sequence[tuple[int, str]] = ()

    @property
    def filled(self) -> list[Row]:
        """The rows that hold something."""
        return [row for row in self.rows if any(row.cells)]

    @property
    def records(self) -> list[Row]:
        """The same where each row needs a number, so that a first one with none names units."""
        rows = self.filled
        return rows[1:] if self.header and rows and _is_wordy(rows[0]) else rows


def read_table(
    path: Path, is_header: Callable[[list[str]], object] = lambda _: False, most: float = math.inf
) -> Table:
    """Read a table whose header, if it has one, `is_header` knows. Errors do not name the file."""
    return table_of(read_lines(path, most), is_header)


def table_of(lines: list[tuple[int, str]], is_header: Callable[[list[str]], object]) -> Table:
    """Return the table on some numbered lines."""
    comments = [(number, text) for number, text in lines if _COMMENT.match(text)]
    body = [(number, text) for number, text in lines if not _COMMENT.match(text)]
    for (number, header), delimiter in itertools.product(lines[:_TITLE_LINES], ";\t,| "):
        if is_header(names := _split_at(header.lstrip("#% "), delimiter)):
            below = ((n, text) for n, text in body if n > number and text != header)
            rows = [_under_header(n, text, delimiter, len(names)) for n, text in below]
            first = next((row for row in rows if any(row.cells)), None)
            if first and _COMMENT.match(header) and len(first.cells) < len(names):
                continue  # It is a comment that mentions the columns among other words.
            if first and _is_wordy(first) and any(map(_UNIT.fullmatch, first.cells)):
                rows.remove(first)
                return Table(names, rows, delimiter, units=first, comments=comments)
            return Table(names, rows, delimiter, comments=comments)
    return _without_header(body)._replace(comments=comments)


def read_columns(path: Path, columns: Sequence[str], most: int) -> list[tuple[int, list[float]]]:
    """Return the numbered rows of a table of numbers, of `most` lines. Errors name the file.

    A header that names all the `columns` may have them in any order, among others.
    """

    def places_in(header: list[str]) -> list[int]:
        names = [_UNIT_IN_NAME.sub("", name.strip("'").casefold()) for name in header]
        names = [
            name if _SYNONYMS.get(name) in names else _SYNONYMS.get(name, name) for name in names
        ]
        return _places(names, columns) if set(columns) <= set(names) else []

    try:
        table = read_table(path, places_in, most)
        if not (rows := table.records):
            raise InputError(f"it has no rows of {' '.join(columns)}")
        if table.stray and any(map(is_number, table.stray.cells)):
            rows.insert(0, table.stray)
        check_left_out(path, table, places_in(table.header) or range(len(columns)))
        if not (places := places_in(table.header)):
            rows, places = (
                [Row(n, [*filter(None, cells)]) for n, cells in rows],
                places_in([*columns]),
            )
            for line, cells in (row for row in rows if len(row.cells) != len(columns)):
                raise InputError(
                    f"line {line} has {len(cells)} value(s), not the {len(columns)} of "
                    f"{' '.join(columns)}; a table with other columns needs a header"
                )
        check_decimal_marks(rows, places, pixels=False)
        values = [(row.line, row.floats(places)) for row in rows]
        for line in (line for line, numbers in values if max(map(abs, numbers)) > 1e20):
            raise InputError(f"line {line} has a number that is too large")
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return values


def _places(names: list[str], columns: Sequence[str]) -> list[int]:
    """Return where a header has each of the `columns`, and refuse one that it has twice."""
    for name in (name for name in columns if names.count(name) > 1):
        raise InputError(f"its header has two columns named {name!r}")
    return [names.index(name) for name in columns]


def check_left_out(path: Path, table: Table, places: Sequence[int]) -> None:
    """Refuse other units than metres and seconds, and a sum. Name lines that may be rows."""
    if (last := table.filled[-1]).cell(0).casefold().rstrip(":") in ("total", "sum"):
        raise InputError(f"line {last.line} is a sum; delete it")
    first = table.filled[0] if _is_wordy(table.filled[0]) else None
    for row in filter(None, (Row(0, table.header), table.units, table.stray, first)):
        for unit in filter(None, (_OTHER_UNIT.search(row.cell(place)) for place in places)):
            raise InputError(f"a column is in {unit[0]}; convert it to metres or seconds")
    others = [(n, _split_loosely(text.lstrip("#%/ "))) for n, text in table.comments]
    others += [row for row in table.titles if row is not table.stray]
    lines = [n for n, cells in others if sum(map(is_number, filter(None, cells))) >= len(places)]
    if lines := sorted(lines + ([first.line] if first and table.header else [])):
        more = f" and {len(lines) - 1} more" * (len(lines) > 1)
        _LOG.warning("%s: left out line %d%s, as a comment or a title", path, lines[0], more)


def stream_columns(path: Path, columns: Sequence[str]) -> Iterator[tuple[int, Sequence[str]]]:
    """Yield the numbered rows of a table of any length, whose header names the `columns`.

    The first of them must hold a number. Errors do not name the file.
    """
    with open_text(path) as stream:
        above, delimiter, names = _find_header(stream, columns)
        pick = operator.itemgetter(*(places := _places(names, columns)))
        reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                line = above + reader.line_num
                if len(cells) != len(names) or not cells[places[0]].isdecimal():
                    cells = [cell.translate(TIDY).strip() for cell in cells]
                    if _is_wordy(Row(line, cells)) or _COMMENT.match(cells[0]):
                        continue
                    if len(cells) <= max(places) or any(cells[len(names) :]):
                        count = len(names)
                        raise InputError(f"line {line} has {len(cells)} cells, not {count}")
                yield line, pick(cells)
        except csv.Error as error:
            raise InputError(f"line {above + reader.line_num}: {error}") from error
        if above + reader.line_num == _SHEET_ROWS:
            raise InputError(f"it has {_SHEET_ROWS} lines, so a spreadsheet has cut off the rest")


def _find_header(lines: Iterable[str], columns: Sequence[str]) -> tuple[int, str, list[str]]:
    """Read up to the header, and return its line's number, its delimiter and its names."""
    lacking = list(columns)
    for number, text in enumerate(itertools.islice(lines, _TITLE_LINES), 1):
        for delimiter in ";\t,|":
            cells = _split_at(text.translate(TIDY).lstrip("#% ").rstrip("\r\n"), delimiter)
            names = [re.sub(r"[ -]", "_", cell.strip("'").casefold()) for cell in cells]
            if not (lacking := min([c for c in columns if c not in names], lacking, key=len)):
                return number, delimiter, names
    raise InputError(f"it has no header with the columns {', '.join(lacking)}")


def _under_header(line: int, text: str, delimiter: str, count: int) -> Row:
    cells = _split_at(text, delimiter)
    if len(cells) < count:
        cells = max(cells, _split_loosely(text), key=len)
    if any(cells[count:]):
        raise InputError(f"line {line} has {len(cells)} cells, but the header has {count}")
    return Row(line, cells if text else [])


def _is_wordy(row: Row) -> bool:
    return not any(re.search(r"\d|^#[A-Z]", cell) for cell in row.cells)


def _without_header(lines: list[tuple[int, str]]) -> Table:
    numeric = (text for _, text in lines if re.match(r'\s*["(\[]?[-+.\d]', text))
    delimiter = _delimiter(sample := list(itertools.islice(numeric, _SAMPLED_LINES)))
    rows = [Row(number, _split(text, delimiter)) for number, text in lines]
    width = next((len(row.cells) for row in reversed(rows) if any(row.cells)), 0)
    # Prose may have numbers, or as many words as a row has cells, but not the rows' separators.
    parted = bool(sample) and _SEPARATOR.search(sample[-1])
    tabular = (
        (place, row)
        for place, (row, (_, text)) in enumerate(zip(rows, lines, strict=True))
        if not parted or _SEPARATOR.search(text) or all(map(is_number, row.cells))
    )
    first, stray = len(rows), None
    for place, row in tabular:
        if _is_data(row.cells):
            first = place
            break
        stray = row if sum(map(bool, row.cells)) == width > 0 else stray
    titles = [row for row in rows[:first] if any(row.cells)]
    return Table([], rows[first:], delimiter, titles, stray)


def _delimiter(lines: list[str]) -> str:
    """Return what parts the cells where that is no comma, which is then a decimal mark."""
    for delimiter in ";|":
        if any(text.count(delimiter) >= 3 for text in lines):
            return delimiter
    for delimiter in "\t ":
        rows = [_split_at(text, delimiter) for text in lines]
        cells = (cell.rstrip("%") for row in rows for cell in row if _BEGINS_AS_NUMBER.match(cell))
        wide = all(len(row) >= 4 for row in rows if len(row) > 1 or "," in row[0])
        if wide and all(is_number(cell) and cell[-1] != "," for cell in cells):
            return delimiter
    return ""


def _split(text: str, delimiter: str) -> list[str]:
    text = text.strip("[]()")
    cells = _split_at(text, delimiter) if delimiter else []
    cells = cells if len(cells) > 1 or not text else _split_loosely(text)
    while len(cells) > 4 and not cells[-1] and any(cells):
        cells.pop()
    return cells


def _split_at(text: str, delimiter: str) -> list[str]:
    text = " ".join(text.split()) if delimiter == " " else text
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [text]
    return [cell.strip() for cell in cells]


def _split_loosely(text: str) -> list[str]:
    """Split a line at commas, semicolons and white space, in any mixture."""
    if '"' in text and (cells := _split_at(text, ",")) and all(map(is_number, cells)):
        return cells
    return re.split(r"\s*[;|,]\s*|\s+", text.strip().strip("[]()").replace('"', " ").strip())


def _is_data(cells: list[str]) -> bool:
    """Tell a row of numbers, even a broken one, from a title above it."""
    numeric = sum(bool(_BEGINS_AS_NUMBER.match(cell)) for cell in cells)
    return bool(cells) and (all(map(is_number, cells)) or numeric >= max(3, len(cells) / 2))
