"""Detections from a file, in place of a detector: MOTChallenge's `det.txt`, or a CSV."""

import itertools
import logging
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from sparse_tracking.clock import SECOND
from sparse_tracking.detection.messages import Detection, TileDetections
from sparse_tracking.detection.schedule import Looks
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box, share_inside
from sparse_tracking.imaging.images import Image
from sparse_tracking.io import columns
from sparse_tracking.io.cells import Row, check_decimal_marks, from_text, is_number, to_number
from sparse_tracking.io.sources.frame import Source
from sparse_tracking.io.sources.seqinfo import stated_in
from sparse_tracking.io.tables import Table, read_table
from sparse_tracking.io.text import check_names

_SCORE = ("score", "confidence", "conf", "probability")
_LABEL = ("label", "classname", "name", "class", "category")
_STAMPED_FRAMES = 100  # Stamps are compared this far into the footage.
_STAMP_SLACK = 0.02  # Seconds; a spreadsheet rounds them.
_MOST_OUTSIDE = 0.02  # The share of boxes that may lie wholly outside the picture.
_LARGEST_MARGIN = 10.0  # Scores above this are percentages; DPM's margins stay under it.
_REMEDY = "give the detections that were made from this footage"
_LONG = 30  # Frames: a second. Fewer at a file's ends without a detection are not worth a word.
_LOG = logging.getLogger(__name__)


class Recorded:
    """An `ObjectDetector` that gives what was found earlier, by the number of the frame.

    Attributes:
        looks: The frames that the detector saw, where that was not every one.
    """

    def __init__(
        self, by_index: Mapping[int, Sequence[Detection]], looks: Looks | None = None
    ) -> None:
        self.by_index, self.looks = by_index, looks

    def find(self, image: Image, index: int) -> list[Detection]:
        """Return the detections of frame `index`."""
        found = self.by_index.get(index, ())
        if isinstance(found, TileDetections):
            return TileDetections(found, found.region)
        return list(found)


class _Row(NamedTuple):
    line: int
    frame: int
    box: Box
    score: float
    label: str
    stamp: float


class _Columns(NamedTuple):
    """Where things are in a row; `first` is the number of the first frame and pixel."""

    frame: int
    box: tuple[int, ...]
    form: str
    first: int
    score: int | None = None
    label: int | None = None
    stamp: int | None = None


def read_detections(path: Path, source: Source | None) -> Recorded:
    """Read the detections of `source`, and refuse those that were made from other footage.

    A file with no header is MOTChallenge's `frame,id,x,y,w,h,score`, with frames and pixels from
    1. One with a header, as `detect` writes it, counts both from 0.
    """
    path = Path(path)
    try:
        listed = _parse(read_table(path, _layout_of))
        rows = [row for row in listed if row.box.w > 0 and row.box.h > 0]
        if rows and all(max(row.box.w, row.box.h) <= 1 for row in rows):
            raise InputError("its boxes are shares of the picture; write them in pixels")
        check_names(path, (row.label for row in rows))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if source and (mismatch := _other_length(rows, path, source) or _other_pictures(rows, source)):
        raise InputError(f"{path} is not for {source.path}: {mismatch}; {_REMEDY}")
    by_index: dict[int, list[Detection]] = {}
    scores = _on_one_scale([row.score for row in rows])
    if changed := sum(row.score != score for row, score in zip(rows, scores, strict=True)):
        _LOG.info(
            "%s: %d scores are absent and taken as 1, or are brought into 0..1", path, changed
        )
    for row, score in zip(rows, scores, strict=True):
        by_index.setdefault(row.frame, []).append(Detection(row.box, score, 0, row.label))
    if flat := sum(row.box.w == 0 or row.box.h == 0 for row in listed):
        _LOG.warning("%s: left out %d boxes that have no area", path, flat)
    looks = Looks.among({row.frame for row in listed})
    if looks:
        _LOG.info(
            "%s: its rows are %d frames apart, as with --detect-every %d; the frames between "
            "count as not looked at",
            *(path, looks.step, looks.step),
        )
    if by_index and source and source.length:
        first, last = min(by_index), max(by_index)
        if source.length - (last - first + 1) > max(_LONG, source.length / 2):
            _LOG.warning(
                "%s: it has rows only for frames %d to %d of %d, and the rest count as empty; if "
                "it was made from a part of the footage, give the same --start and --end",
                *(path, first, last, source.length),
            )
    return Recorded(by_index, looks)


def _parse(table: Table) -> list[_Row]:
    places = _named_columns(table.header) if table.header else _mot_columns(table)
    scored = () if places.score is None else (places.score,)
    check_decimal_marks(table.records, (*places.box, *scored), pixels=False)
    return [_row(row, places) for row in table.records]


def _layout_of(names: list[str]) -> columns.ColumnLayout | None:
    # MOTChallenge's own header ends with the x, y and z of the world.
    world = [name.lower() for name in names[7:]] == ["x", "y", "z"]
    return columns.from_header(names[:7] if world else names, None)


def _named_columns(names: list[str]) -> _Columns:
    layout = _layout_of(names)
    if layout is None or layout.keyed_by != "frame" or len(layout.box) != 4:
        raise InputError("its header needs the columns frame, x, y, w and h")
    words = [re.sub(r"[(\[].*|[^a-z]", "", name.lower()) for name in names]
    score, label, stamp = (
        next((words.index(word) for word in spellings if word in words), None)
        for spellings in (_SCORE, _LABEL, ("stamp",))
    )
    return _Columns(layout.key[0], layout.box, layout.form, int(layout.mot), score, label, stamp)


def _mot_columns(table: Table) -> _Columns:
    if not (rows := table.filled or table.titles):
        raise InputError("it is empty; give a MOTChallenge det.txt, or the CSV of `detect`")
    first = table.stray or rows[0]
    if len(first.cells) < 7 or not is_number(first.cells[0]):
        raise InputError(
            f"line {first.line} is neither MOTChallenge's frame,id,x,y,w,h,score nor a header "
            "such as frame,x,y,w,h,score,label; give one of those"
        )
    for line, cells in rows:
        if any(cells[len(first.cells) :]):
            raise InputError(f"line {line} has more values than line {first.line}; correct it")
    return _Columns(0, (2, 3, 4, 5), "xywh", 1, score=6)


def _row(row: Row, places: _Columns) -> _Row:
    cells = [cell.rstrip("% ") if n == places.score else cell for n, cell in enumerate(row.cells)]
    wanted = (places.frame, *places.box, *(() if places.score is None else (places.score,)))
    values = [*map(float, Row(row.line, cells).numbers(wanted)), math.nan]
    frame, x, y, w, h, score = values[:6]
    if not frame.is_integer() or frame < places.first:
        raise InputError(
            f"line {row.line}: {row.cell(places.frame)!r} is no frame; they count from 1 in "
            "MOTChallenge's rows, and from 0 under a header such as frame,x,y,w,h,score"
        )
    if places.form == "corners":
        w, h = w - x, h - y
    elif places.form == "centre":
        x, y = x - w / 2, y - h / 2
    if any(map(row.cell, places.box)) and not (math.isfinite(x + y + w + h) and min(w, h) >= 0):
        raise InputError(
            f"line {row.line}: its box lacks a value or has a negative size; correct or remove it"
        )
    score /= 100 if row.cell(places.score).endswith("%") else 1
    stamp = float(to_number(text)) if is_number(text := row.cell(places.stamp)) else math.nan
    label = from_text(row.cell(places.label))
    box = Box(x - places.first, y - places.first, w, h)
    return _Row(row.line, int(frame) - places.first, box, score, label, stamp)


def _on_one_scale(scores: list[float]) -> list[float]:
    """Return scores in 0..1, from those or percentages or margins. An absent score is 1."""
    given = [score for score in scores if math.isfinite(score)]
    low, high = min(given, default=-1.0), max(given, default=-1.0)
    if low == high == -1:  # MOTChallenge's mark for no value.
        return [1.0] * len(scores)
    if low >= 0 and high > _LARGEST_MARGIN:
        scores = [score / max(high, 100.0) for score in scores]
    elif low < 0 or high > 1:
        scores = [(1 + math.tanh(score / 2)) / 2 for score in scores]
    return [score if math.isfinite(score) else 1.0 for score in scores]


def _other_length(rows: list[_Row], path: Path, source: Source) -> str:
    """Say how the file's frames are not the footage's, if they are not."""
    if source.total is None or not rows:
        return ""
    last, stated = max(row.frame for row in rows), _stated_length(path)
    if last < source.total and stated in (None, source.total):
        return ""
    total = len(source.stamps())  # A video's header may be wrong.
    if last >= total:
        return f"it has detections for {last + 1} frames, and the footage has {total}"
    if stated not in (None, total):
        return f"its seqinfo.ini states {stated} frames, and the footage has {total}"
    return ""


def _stated_length(path: Path) -> int | None:
    """Return the length of the MOTChallenge sequence in whose `det/` folder a file lies."""
    folder = path.absolute().parent
    stated = stated_in(folder.parent, "seqLength") if folder.name == "det" else ""
    return int(stated) if stated.isdecimal() else None


def _other_pictures(rows: list[_Row], source: Source) -> str:
    """Say how the file's boxes or stamps are not the footage's, if they are not."""
    if source.total is None:
        return ""  # It may be live, and looking ahead would use up its frames.
    shape = next(iter(source)).image.shape
    outside = [row for row in rows if share_inside(row.box, shape) == 0]
    if len(outside) > _MOST_OUTSIDE * len(rows):
        return (
            f"{len(outside)} of its {len(rows)} boxes, such as that on line {outside[0].line}, "
            f"lie outside the {shape[1]}x{shape[0]} picture"
        )
    stamped = {r.frame: r for r in rows if r.frame < _STAMPED_FRAMES and math.isfinite(r.stamp)}
    frames = itertools.islice(source.pending(), max(stamped, default=-1) + 1)
    for index, frame in enumerate(frames):
        if index in stamped and abs(stamped[index].stamp - frame.stamp / SECOND) > _STAMP_SLACK:
            return (
                f"its frame {index} is at {stamped[index].stamp:.3f} s, and the footage's at "
                f"{frame.stamp / SECOND:.3f} s"
            )
    return ""
