"""The boxes in a table: OTB, VOT, MOT, corner pairs, or CSV with a header."""

import dataclasses
import math
import re
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.io import columns
from sparse_tracking.io.columns import ColumnLayout
from sparse_tracking.io.text import (
    decimal_mark,
    is_number,
    read_lines,
    split_at,
    split_numbers,
    to_number,
)
from sparse_tracking.tools.truth.annotations import ABSENT, FARTHEST, Label, identity

_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//|```|sep=")
"""A line to skip. `#DIV/0!` and its kin are a spreadsheet's errors, not comments."""
_SEPARATOR = re.compile(r"[,;|\t]")
_SAMPLED_ROWS = 5000
_VISIBILITY = re.compile(r"[\d.,]+(e-?\d+)?", re.I)
_VEHICLE_CLASSES = {"1": "car", "2": "truck", "3": "bus", "4": "vehicle", "5": "other"}
"""MOT's class numbers where no visibility follows them. MOTChallenge's own files have one."""
_VOT_MASK = re.compile(r"^m(\d+),(\d+),(\d+),(\d+)(,\d+)*$")
"""The box of a mask, and then its run lengths."""


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(
    path: Path, form: str | None = None, shape: tuple[int, ...] | None = None
) -> tuple[list[Label], ColumnLayout]:
    """Return every target's labels, and how they were read. Errors do not name the file.

    Args:
        path: The file.
        form: One of `columns.FORMS`, where the file does not show which it is.
        shape: The frames' shape, which can tell corner pairs from sizes.
    """
    lines = read_lines(path)
    if any(_VOT_MASK.match(text) for _, text in lines):
        lines, form = [(n, _VOT_MASK.sub(r"\1,\2,\3,\4", text)) for n, text in lines], "polygon"
    headed = _below_header(lines, form)
    rows, layout = headed or _without_header(lines, form)
    _check_decimal_marks(rows, layout)
    labels = [_label(row, layout) for row in rows]
    if layout.form == "xywh" and not (form or headed):
        # OTB, VOT and MOT define their files as x,y,w,h.
        defined = path.name.startswith("groundtruth") or bool(layout.ignoring)
        if _are_corners(labels, defined, shape):
            layout = dataclasses.replace(layout, form="corners")
            labels = [_label(row, layout) for row in rows]
    if layout.key:
        labels = _described([label for label in labels if not label.gap], rows, layout)
    if all(label.box is ABSENT for label in labels):
        raise InputError("it has no box" + (": the target is absent throughout" if labels else ""))
    return labels, layout


def _below_header(
    lines: list[tuple[int, str]], form: str | None
) -> tuple[list[_Row], ColumnLayout] | None:
    for place, (_, header) in enumerate(lines[:30]):
        for delimiter in ";\t,| ":
            names = split_at(header.lstrip("#% "), delimiter)
            if layout := columns.from_header(names, form):
                below = [
                    (n, t) for n, t in lines[place + 1 :] if t != header and not _COMMENT.match(t)
                ]
                rows = [_Row(n, _cells(n, t, delimiter, len(names))) for n, t in below]
                return rows[1:] if rows and _names_units(rows[0], layout) else rows, layout
    return None


def _names_units(row: _Row, layout: ColumnLayout) -> bool:
    """Tell a row such as `s,px,px,px,px` or `-,-,-,-,-` from a frame without the target."""
    cells = [row.cells[place] for place in layout.key + layout.box if place < len(row.cells)]
    if layout.key:
        return not any(re.search(r"\d|^#[A-Z]", cell) for cell in cells)
    return bool(cells) and all(re.fullmatch(r"\W*(px|pixels?)\W*", c, re.I) for c in cells)


def _cells(line: int, text: str, delimiter: str, count: int) -> list[str]:
    cells = split_at(text, delimiter)
    if len(cells) < count:
        cells = max(cells, split_numbers(text, decimal_commas=False), key=len)
    if any(cells[count:]):
        raise InputError(f"line {line} has {len(cells)} cells, but the header has {count}")
    return cells if text else []


def _without_header(
    lines: list[tuple[int, str]], form: str | None
) -> tuple[list[_Row], ColumnLayout]:
    lines = [(n, text) for n, text in lines if not _COMMENT.match(text)]
    decimal_commas = _has_decimal_commas([text for _, text in lines], form)
    rows = [
        _Row(n, split_numbers(text, decimal_commas=decimal_commas) if text else [])
        for n, text in lines
    ]
    for row in rows:
        while len(row.cells) > 4 and not row.cells[-1] and any(row.cells):
            row.cells.pop()
    first = next((place for place, row in enumerate(rows) if _is_data(row.cells)), None)
    if first is None or not any(any(row.cells) for row in rows[first:]):
        sample = next((f"; it begins {text[:40]!r}" for _, text in lines if text), "")
        raise InputError(f"it has no line of numbers{sample}")
    for row, (_, text) in zip(rows[:first], lines, strict=False):
        # A title is skipped; a header that was not understood is not.
        prose = _SEPARATOR.search(lines[first][1]) and not _SEPARATOR.search(text)
        if not form and not prose and sum(map(bool, row.cells)) == len(rows[first].cells):
            raise InputError(
                f"line {row.line} ({text[:40]!r}) is neither numbers nor a header with x,y,w,h or "
                "x1,y1,x2,y2; correct it, or name the layout with --truth-format"
            )
    filled = [row for row in rows[first:] if any(row.cells)]
    table = [_numbers(row, range(len(row.cells[:8]))) for row in filled[:_SAMPLED_ROWS]]
    widths = {len(row.cells): row.line for row in reversed(filled)}
    return rows[first:], columns.from_numbers(table, widths, form)


def _is_data(cells: list[str]) -> bool:
    """Tell a row of numbers, even a broken one, from a title above it."""
    digits = sum(bool(re.match(r"-?\d", cell)) for cell in cells)
    return bool(cells) and (all(map(is_number, cells)) or digits >= max(3, len(cells) / 2))


def _has_decimal_commas(lines: list[str], form: str | None) -> bool:
    lines = [text for text in lines if re.match(r'\s*"?[-\d]', text)]
    if any(len(re.findall("[;|]", text)) >= 3 for text in lines):
        return True
    fields = [text.replace('"', "").split() for text in lines]
    fields = [row for row in fields if len(row) > 1 or "," in row[0]]
    if not fields or not all(len(row) >= 4 for row in fields):
        return False
    if not all(re.fullmatch(r"-?\d+(,\d+)?|nan", f, re.I) for row in fields for f in row):
        return False
    pairs = all(len(row) == 4 and all("," in field for field in row) for row in fields)
    if pairs and not form:
        raise InputError(
            f"{' '.join(fields[0])!r} may be a box with decimal commas or a polygon's four "
            "corners; say which with --truth-format xywh or --truth-format polygon"
        )
    return not (pairs and form == "polygon")


def _described(labels: list[Label], rows: list[_Row], layout: ColumnLayout) -> list[Label]:
    """Add each row's id and class, and whether it is to be ignored."""
    cells = dict(rows)
    ids = [identity(_name_in(cells[label.line], layout.target)) for label in labels]
    numbers_the_rows = len(set(ids)) == len({label.key for label in labels}) == len(labels) > 1
    if numbers_the_rows and not layout.mot:
        ids = [""] * len(ids)
    described = []
    for label, target in zip(labels, ids, strict=True):
        row = cells[label.line]
        ignored = any(columns.says_absent(flag, row) for flag in layout.ignoring)
        kind = identity(_name_in(row, layout.kind))
        if layout.mot and not layout.headed and not _VISIBILITY.fullmatch("".join(row[8:9])):
            kind = _VEHICLE_CLASSES.get(kind, kind)
        region = ignored and layout.mot and not target
        described.append(label._replace(target=target, kind=kind, ignored=ignored, region=region))
    return described


def _name_in(cells: list[str], place: int | None) -> str:
    text = "" if place is None else "".join(cells[place : place + 1])
    return f"{to_number(text).normalize():f}".replace("NaN", "") if is_number(text) else text


def _check_decimal_marks(rows: list[_Row], layout: ColumnLayout) -> None:
    """Refuse a file in which `1.234` could be a thousand and more."""
    cells = [(row.line, row.cells[c]) for row in rows for c in layout.box if c < len(row.cells)]
    marks = {decimal_mark(cell): f"{cell} on line {line}" for line, cell in reversed(cells)}
    if "." in marks and "," in marks:
        raise InputError(
            f"it mixes points ({marks['.']}) and commas ({marks[',']}) in numbers; "
            "save it with one decimal mark and no thousands separator"
        )
    marked = [(line, cell) for line, cell in cells if decimal_mark(cell)]
    if marked and all(re.fullmatch(r"[1-8][.,]\d{3}", cell) for _, cell in marked):
        raise InputError(
            f"line {marked[0][0]}: {marked[0][1]} may have a thousands separator or a decimal "
            "mark; save it with no separator, or with fewer decimals"
        )


def _numbers(row: _Row, places: range | tuple[int, ...]) -> list[Decimal]:
    if places and max(places) >= len(row.cells):
        raise InputError(f"line {row.line} has only {len(row.cells)} of {max(places) + 1} values")
    try:
        return [to_number(row.cells[place]) for place in places]
    except InputError as error:
        raise InputError(f"line {row.line}: {error}") from error


def _label(row: _Row, layout: ColumnLayout) -> Label:
    if not any(row.cells):
        return Label(row.line, ABSENT, gap="empty" if row.cells else "blank")
    key = None
    if layout.key:
        whole, *nanoseconds = _numbers(row, layout.key)
        key = whole + sum(part / 10**9 for part in nanoseconds)
        if not abs(float(key)) < 1e20 or (layout.keyed_by == "frame" and key != int(key)):
            raise InputError(
                f"line {row.line}: {row.cells[layout.key[0]]!r} is no {layout.keyed_by}"
            )
    places, form = layout.box, layout.form
    if not layout.key and not layout.headed:
        if len(row.cells) == 1 and row.cells[0].lower() in ("0", "1", "2", "nan"):
            return Label(row.line, ABSENT)  # VOT's codes for a frame with no region.
        if form == "polygon" and len(row.cells) > 1:
            # VOT lets a file mix rectangles and polygons.
            places = tuple(range(len(row.cells)))
            form = "xywh" if len(places) == 4 else form
    values = [float(value) for value in _numbers(row, places)]
    flagged = any(columns.says_absent(flag, row.cells) for flag in layout.flags)
    return Label(row.line, ABSENT if flagged else _box(values, form, row.line), key)


def _box(values: list[float], form: str, line: int) -> Box:
    missing = sum(map(math.isnan, values))
    if missing == 1:
        raise InputError(f"line {line}: one of the box's values is missing; give all or none")
    if missing or set(values) == {-1}:
        return ABSENT
    if max(map(abs, values)) > FARTHEST:
        raise InputError(f"line {line}: {max(values, key=abs):g} is too large for a pixel")
    x, y, w, h = values[:4]
    if form == "centre":
        x, y = x - w / 2, y - h / 2
    elif form == "corners":
        w, h = w - x, h - y
    elif form == "polygon":
        x, y = min(values[0::2]), min(values[1::2])
        w, h = max(values[0::2]) - x, max(values[1::2]) - y
    if min(w, h) < 0 and (w, h) != (-1, -1):
        raise InputError(
            f"line {line}: read as {form}, the box has a negative size ({w:g} by {h:g}); "
            "if the file has another layout, name it with --truth-format"
        )
    return Box(x, y, w, h) if min(w, h) > 0 else ABSENT


def _are_corners(labels: list[Label], defined: bool, shape: tuple[int, ...] | None) -> bool:
    """Say whether four bare numbers are `x1,y1,x2,y2`, or refuse to guess."""
    boxes = [label.box for label in labels if label.box is not ABSENT]
    if not boxes or not all(box.w > box.x and box.h > box.y for box in boxes):
        return False
    if shape is not None:
        height, width = 1.1 * shape[0], 1.1 * shape[1]
        spilling = sum(box.x + box.w > width or box.y + box.h > height for box in boxes)
        if spilling > len(boxes) / 2 and all(box.w < width and box.h < height for box in boxes):
            return True
    if defined:
        return False
    raise InputError(
        f"its boxes, such as {','.join(f'{value:g}' for value in boxes[0])}, may be x,y,w,h or "
        "x1,y1,x2,y2; say which with --truth-format xywh or --truth-format corners"
    )
