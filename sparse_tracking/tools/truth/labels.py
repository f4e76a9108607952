"""The boxes in a table: OTB, VOT, MOT, corner pairs, or CSV with a header."""

import dataclasses
import math
import re
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.io import columns
from sparse_tracking.io.cells import Row, check_decimal_marks, is_number, to_number
from sparse_tracking.io.columns import ColumnLayout
from sparse_tracking.io.tables import Table, read_table
from sparse_tracking.tools.truth.annotations import ABSENT, FARTHEST, Label, identity

_SAMPLED_ROWS = 5000
_VISIBILITY = re.compile(r"[\d.,]+(e-?\d+)?", re.I)
_VEHICLE_CLASSES = {"1": "car", "2": "truck", "3": "bus", "4": "vehicle", "5": "other"}
"""MOT's class numbers where no visibility follows them. MOTChallenge's own files have one."""
_VOT_MASK = re.compile(r"m\d+")
"""The first cell of a mask's row, which has its box and then its run lengths."""


def read_boxes(
    path: Path, form: str | None = None, shape: tuple[int, ...] | None = None
) -> tuple[list[Label], ColumnLayout]:
    """Return every target's labels, and how they were read. Errors do not name the file.

    Args:
        path: The file.
        form: One of `columns.FORMS`, where the file does not show which it is.
        shape: The frames' shape, which can tell corner pairs from sizes.
    """
    table = read_table(path, lambda names: columns.from_header(names, form))
    if headed := columns.from_header(table.header, form):
        rows, layout = table.records if headed.key else table.rows, headed
    else:
        rows, layout = _without_header(table, form)
    check_decimal_marks(rows, layout.box, pixels=True)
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


def _without_header(table: Table, form: str | None) -> tuple[list[Row], ColumnLayout]:
    rows, filled = table.rows, table.filled
    if not filled:
        raise InputError("it has no line of numbers")
    if table.stray and not form:
        raise InputError(
            f"line {table.stray.line} ({','.join(table.stray.cells)[:40]!r}) is neither numbers "
            "nor a header with x,y,w,h or x1,y1,x2,y2; correct it, or name the layout with "
            "--truth-format, or for positions give --truth-units metres"
        )
    boxes = [row.cells for row in filled if len(row.cells) > 1]
    paired = all(len(cells) == 4 and all("," in cell for cell in cells) for cells in boxes)
    if boxes and paired and table.delimiter.isspace():
        if not form:
            raise InputError(
                f"{' '.join(boxes[0])!r} may be a box with decimal commas or a polygon's four "
                "corners; say which with --truth-format xywh or --truth-format polygon"
            )
        if form == "polygon":
            rows = [Row(n, [v for cell in cells for v in cell.split(",")]) for n, cells in rows]
    if any(masks := [_VOT_MASK.fullmatch(row.cell(0)) for row in rows]):
        form = "polygon"
        rows = [
            Row(n, [cells[0][1:], *cells[1:4]] if mask else cells)
            for (n, cells), mask in zip(rows, masks, strict=True)
        ]
    filled = [row for row in rows if any(row.cells)]
    values = [row.numbers(range(len(row.cells[:8]))) for row in filled[:_SAMPLED_ROWS]]
    widths = {len(row.cells): row.line for row in reversed(filled)}
    return rows, columns.from_numbers(values, widths, form)


def _described(labels: list[Label], rows: list[Row], layout: ColumnLayout) -> list[Label]:
    """Add each row's id and class, and whether it is to be ignored."""
    by_line = {row.line: row for row in rows}
    ids = [name_in(by_line[label.line], layout.target) for label in labels]
    numbers_the_rows = len(set(ids)) == len({label.key for label in labels}) == len(labels) > 1
    if numbers_the_rows and not layout.mot:
        ids = [""] * len(ids)
    described = []
    for label, target in zip(labels, ids, strict=True):
        row = by_line[label.line]
        ignored = any(columns.says_absent(flag, row.cells) for flag in layout.ignoring)
        kind = name_in(row, layout.kind)
        if layout.mot and not layout.headed and not _VISIBILITY.fullmatch(row.cell(8)):
            kind = _VEHICLE_CLASSES.get(kind, kind)
        region = ignored and layout.mot and not target
        described.append(label._replace(target=target, kind=kind, ignored=ignored, region=region))
    return described


def name_in(row: Row, place: int | None) -> str:
    """Return an id or a class, however a spreadsheet has written its number."""
    text = row.cell(place)
    return identity(
        f"{to_number(text).normalize():f}".replace("NaN", "") if is_number(text) else text
    )


def key_in(row: Row, places: Sequence[int], keyed_by: str) -> Decimal:
    """Return a row's frame or stamp, from one column or from seconds and nanoseconds."""
    whole, *nanoseconds = row.numbers(places)
    key = whole + sum(part / 10**9 for part in nanoseconds)
    if not abs(float(key)) < 1e20 or (keyed_by == "frame" and key != int(key)):
        raise InputError(f"line {row.line}: {row.cells[places[0]]!r} is no {keyed_by}")
    return key


def _label(row: Row, layout: ColumnLayout) -> Label:
    if not any(row.cells):
        return Label(row.line, ABSENT, gap="empty" if row.cells else "blank")
    key = key_in(row, layout.key, layout.keyed_by) if layout.key else None
    places, form = layout.box, layout.form
    if not layout.key and not layout.headed:
        if len(row.cells) == 1 and row.cells[0].lower() in ("0", "1", "2", "nan"):
            return Label(row.line, ABSENT)  # VOT's codes for a frame with no region.
        if form == "polygon" and len(row.cells) > 1:
            # VOT lets a file mix rectangles and polygons.
            places = tuple(range(len(row.cells)))
            form = "xywh" if len(places) == 4 else form
    values = [float(value) for value in row.numbers(places)]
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
