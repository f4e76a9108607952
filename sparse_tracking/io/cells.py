"""A table's rows and cells: numbers and texts, as people and spreadsheets write them."""

import functools
import itertools
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from sparse_tracking.errors import InputError

_NO_VALUE = {"", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "null", "none", "-"}
_PLAIN = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[-+]?[0-9]{1,3})?")
_GROUPED = re.compile(r"[-+]?[0-9]{1,3}([ ',.])[0-9]{3}(\1[0-9]{3})*((?!\1)[.,][0-9]+)?")


class Row(NamedTuple):
    """The cells on a line of a file. A blank line has none."""

    line: int
    cells: list[str]

    def cell(self, place: int | None) -> str:
        """Return a cell's text; nothing if the row has no such cell."""
        return "" if place is None else "".join(self.cells[place : place + 1])

    def numbers(self, places: Iterable[int]) -> list[Decimal]:
        """Return the values of some cells; NaN for one that holds none."""
        places = list(places)
        if places and max(places) >= len(self.cells):
            count = len(self.cells)
            raise InputError(f"line {self.line} has only {count} of {max(places) + 1} values")
        try:
            return [to_number(self.cells[place]) for place in places]
        except InputError as error:
            raise InputError(f"line {self.line}: {error}") from error

    def floats(self, places: Iterable[int]) -> list[float]:
        """Return the values of cells that must all hold one, with no thousands separator."""
        cells = [self.cell(place) for place in places]
        for cell in cells:
            if not _PLAIN.fullmatch(cell.lower()):
                raise InputError(f"line {self.line}: {cell[:40]!r} is not a number; correct it")
        return [float(cell.replace(",", ".")) for cell in cells]


def whole_number(line: int, cell: str) -> int:
    """Return a cell's whole number, which may have thousands separators or decimals of zero."""
    if cell.isdecimal():
        return int(cell)
    if found := re.fullmatch(
        r"(\d+|[1-9]\d{0,2}(?:[\s',.]\d{3})+)([.,]0{1,2}|[.,]0{4,})?", cell.strip()
    ):
        return int(re.sub(r"\D", "", found[1]))
    raise InputError(f"line {line}: {cell[:40]!r} is not a whole number; correct it")


@functools.lru_cache(maxsize=1024)
def from_text(cell: str) -> str:
    """Return a name without the apostrophe that keeps a spreadsheet from running it."""
    return re.sub(r"^'(?=[\s\x01-\x1f]*[=+@-])", "", cell.strip())


def check_decimal_marks(rows: Iterable[Row], places: Iterable[int], *, pixels: bool) -> None:
    """Refuse columns in which a point or a comma may be a thousands separator.

    In `pixels`, values that all look like `1.234` are such too.
    """
    cells = [(row.line, row.cell(place)) for row, place in itertools.product(rows, places)]
    marked = [(line, cell, mark[-1]) for line, cell in cells if (mark := re.findall("[.,]", cell))]
    marks = {mark: f"{cell} on line {n}" for n, cell, mark in reversed(marked) if is_number(cell)}
    if len(marks) > 1:
        raise InputError(
            f"it mixes points ({marks['.']}) and commas ({marks[',']}) in numbers; "
            "save it with one decimal mark and no thousands separator"
        )
    if pixels and marked and all(re.fullmatch(r"[1-8][.,]\d{3}", cell) for _, cell, _ in marked):
        raise InputError(
            f"line {marked[0][0]}: {marked[0][1]} may have a thousands separator or a decimal "
            "mark; save it with no separator, or with fewer decimals"
        )


def is_number(cell: str) -> bool:
    """Return whether `to_number` takes the cell."""
    cell = cell.lower()
    return cell in _NO_VALUE or bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def to_number(cell: str) -> Decimal:
    """Return a cell's exact value, with either decimal mark; NaN where it holds none."""
    if not is_number(cell):
        raise InputError(f"{cell[:40]!r} is not a number")
    if cell.lower() in _NO_VALUE:
        return Decimal("NaN")
    if not _PLAIN.fullmatch(cell.lower()) and (grouped := _GROUPED.fullmatch(cell)):
        cell = cell.replace(grouped[1], "")
    return Decimal(cell.replace(",", "."))
