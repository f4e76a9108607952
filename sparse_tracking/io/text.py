"""Tables of numbers as people, Windows and spreadsheets save them."""

import codecs
import csv
import functools
import re
import unicodedata
from decimal import Decimal
from pathlib import Path

from sparse_tracking.errors import InputError

LARGEST_TABLE = 256 << 20
"""Bytes: some five million boxes."""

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


def read_text(path: Path, largest: int = LARGEST_TABLE) -> str:
    """Return a file of at most `largest` bytes, in any Unicode encoding or a legacy code page."""
    try:
        with path.open("rb") as stream:
            # A pipe or a device states no size.
            data = None if path.stat().st_size > largest else stream.read(largest + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from error
    if data is None or len(data) > largest:
        raise InputError(too_large(largest))
    text = decode(data)
    if "\0" in text:
        raise InputError("not a text file of boxes")
    return text


def too_large(largest: int) -> str:
    """Say that a file is past its limit."""
    return f"it is larger than the limit of {largest >> 20} MiB; export one clip at a time"


def decode(data: bytes, errors: str = "strict") -> str:
    """Return the text, without its byte-order mark."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding, errors).lstrip("\ufeff")
    except UnicodeDecodeError:
        return data.decode("latin-1")  # Code pages agree on digits, and only those are used.


def is_in_code_page(path: Path) -> bool:
    """Say whether a file is in no Unicode encoding, so that only its ASCII is read for sure."""
    data = path.read_bytes()
    return decode(data) != decode(data, "replace")


def read_lines(path: Path) -> list[tuple[int, str]]:
    """Return the numbered lines of a text file in any Unicode encoding or a legacy code page."""
    text = read_text(path)
    text = re.sub(r"\r*\n|\r", "\n", unicodedata.normalize("NFKC", text).translate(_TIDY))
    lines, number = [], 1
    for line in re.findall(_LINE if '"' in text else r".*\n", text.rstrip() + "\n"):
        lines.append((number, line.replace("\n", " ").strip(" ")))
        number += line.count("\n")
    return lines


@functools.lru_cache(4096)
def class_key(name: str) -> str:
    """Return what the spellings of one class share: `fire truck`, of ` Fire_Truck` too."""
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold())
    return (
        " ".join(re.sub(r"[-_]", " ", folded.translate(_TIDY)).split()).rstrip(".") or name.strip()
    )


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


def rows_of(path: Path) -> list[tuple[int, list[str]]]:
    """Return the numbered rows of a format that parts its cells by spaces, without comments."""
    rows = []
    for line, text in read_lines(path):
        # Where something else parts the cells, a comma within one is a decimal mark.
        spaced = bool(re.search(r"[;|]|[^,\s]\s+[^,\s]", text))
        cells = split_numbers(text.rstrip(",;|\t"), decimal_commas=spaced)
        if any(cells) and not text.startswith(("#", "sep=")):
            rows.append((line, cells))
    return rows


def numbers_in(cells: list[str], line: int) -> list[float]:
    """Return the values of cells that must all hold one, and have no thousands separator."""
    for cell in cells:
        if not _PLAIN.fullmatch(cell.lower()):
            raise InputError(f"line {line}: {cell[:40]!r} is not a number; correct it")
    return [float(cell.replace(",", ".")) for cell in cells]


def kind_of(message: str) -> str:
    """Return a message without its numbers, so that each kind is said once."""
    return re.sub(r"[-+.,\d]+", "", message)
