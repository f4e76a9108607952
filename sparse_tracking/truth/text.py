"""Tables of numbers as people, Windows and spreadsheets save them."""

import codecs
import csv
import re
import unicodedata
from decimal import Decimal
from pathlib import Path

from sparse_tracking.errors import InputError

_LARGEST_FILE = 1 << 28
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NO_VALUE = {"", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "null", "none", "-"}
_PLAIN = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[-+]?[0-9]{1,3})?")
_GROUPED = re.compile(r"[-+]?[0-9]{1,3}([ ',.])[0-9]{3}(\1[0-9]{3})*((?!\1)[.,][0-9]+)?")
# A quoted cell may hold line breaks.
_LINE = r'(?:(?<![^,;\t\n])"(?:[^"]|"")*"(?=[,;\t\n])|[^\n])*?\n'
_TIDY = str.maketrans({"\N{MINUS SIGN}": "-", "\ufeff": None, "\u200b": None, "\x1a": None})


def read_lines(path: Path) -> list[tuple[int, str]]:
    """Return the numbered lines of a text file in any Unicode encoding or a legacy code page."""
    try:
        with path.open("rb") as stream:
            data = stream.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from error
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("latin-1")  # Code pages agree on digits, and only those are used.
    if "\0" in text or len(data) > _LARGEST_FILE:
        raise InputError("not a text file of boxes")
    text = re.sub(r"\r*\n|\r", "\n", unicodedata.normalize("NFKC", text).translate(_TIDY))
    lines, number = [], 1
    for line in re.findall(_LINE if '"' in text else r".*\n", text.rstrip() + "\n"):
        lines.append((number, line.replace("\n", " ").strip(" ")))
        number += line.count("\n")
    return lines


def split_at(line: str, delimiter: str) -> list[str]:
    """Split a line that may have quoted cells. A space stands for any white space."""
    line = " ".join(line.split()) if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def split_numbers(line: str, *, decimal_commas: bool) -> list[str]:
    """Split a line of numbers at semicolons, commas and white space, in any mixture."""
    line = line.strip().strip("[]()")
    if '"' in line and (cells := split_at(line, ",")) and all(map(is_number, cells)):
        return cells
    separators = ";|" if decimal_commas else ";|,"
    return re.split(rf"\s*[{separators}]\s*|\s+", line.replace('"', " ").strip())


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


def decimal_mark(cell: str) -> str:
    """Return the last point or comma in a number; empty if it has neither."""
    return "".join(re.findall(r"[.,]", cell)[-1:])
