"""Ground truth, matched to the frames of a source."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.errors import InputError
from sparse_tracking.sources.frame import SECOND, Source
from sparse_tracking.sources.opening import open_source, truth_file_in
from sparse_tracking.truth.columns import Layout
from sparse_tracking.truth.labels import Label, read_labels

TIME_UNITS = {"s": SECOND, "ms": 1_000_000, "us": 1000, "ns": 1}

_FORM_NAMES = {"xywh": "x,y,w,h", "corners": "x1,y1,x2,y2", "centre": "cx,cy,w,h"}


@dataclasses.dataclass(frozen=True)
class TruthOptions:
    """What a file may leave open. None lets the file decide.

    Attributes:
        form: One of `columns.FORMS`.
        target: Which id to follow.
        pixel_origin: The number that the file gives to the top-left pixel.
        first_frame: The number that the file gives to the source's first frame.
        start: For a file of a line a frame, the source's frame of its first line.
        time_unit: One of `TIME_UNITS`.
    """

    form: str | None = None
    target: int | None = None
    pixel_origin: int | None = None
    first_frame: int | None = None
    start: int | None = None
    time_unit: str | None = None


class Truth(NamedTuple):
    """One target's true boxes.

    Attributes:
        boxes: `(frames, 4)`, 0-based; NaN where the target is absent or not labelled.
        labelled: `(frames,)`, the frames that the file speaks of. Only those are scored.
        reading: How the file was understood, for the user to check.
    """

    boxes: NDArray[np.float64]
    labelled: NDArray[np.bool_]
    reading: str


class _Match(NamedTuple):
    """Labels by the source's frame number, and what else matching them has shown."""

    labels: dict[int, Label]
    total: int
    reading: str
    pixel_origin: int = 1


def sequence_truth(folder: Path) -> NDArray[np.float64]:
    """Return a sequence folder's boxes as `(frames, 4)`: 0-based, and NaN where absent."""
    path = truth_file_in(folder)
    if path is None:
        raise InputError(f"{folder}: it has no groundtruth_rect.txt")
    return load_truth(path, open_source(folder)).boxes


def load_truth(path: Path, source: Source, options: TruthOptions | None = None) -> Truth:
    """Read a ground-truth file and match it to the frames of `source`."""
    options = options or TruthOptions()
    shape = next(iter(source)).image.shape
    try:
        labels, layout = read_labels(path, options.form, options.target, shape)
        matcher = {"line": _by_line, "frame": _by_frame, "stamp": _by_stamp}[layout.keyed_by]
        match = matcher(labels, layout, source, options)
        boxes = np.full((match.total, 4), np.nan)
        labelled = np.full(match.total, layout.mot)
        for frame, label in match.labels.items():
            if 0 <= frame < match.total:
                boxes[frame], labelled[frame] = label.box, True
        if np.isnan(boxes).all():
            raise InputError(
                f"none of its boxes falls on the {match.total} frames of {source.path}"
            )
        if np.nanmax(boxes[:, :2] + boxes[:, 2:]) < 1.5:
            raise InputError("its boxes are fractions of the image; they must be in pixels")
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    origin = match.pixel_origin if options.pixel_origin is None else options.pixel_origin
    boxes[:, :2] -= origin
    form = "MOT" if layout.mot else _FORM_NAMES.get(layout.form, "polygons")
    reading = f"{form}, {match.reading}, pixels from {origin}"
    if not labelled.all():
        reading += f"; {np.sum(~labelled)} frames have no row and are not scored"
    return Truth(boxes, labelled, reading)


def _by_line(labels: list[Label], _: Layout, source: Source, options: TruthOptions) -> _Match:
    # Blank lines and empty rows may be padding, or frames without the target. The count tells.
    readings = [
        [label for label in labels if label.gap not in padding]
        for padding in (("blank",), ("blank", "empty"), ())
    ]
    total = _frame_count(source, len(readings[0]))
    start = options.start or 0
    fitting = next((rows for rows in readings if start + len(rows) == total), None)
    if fitting is None and options.start is None:
        raise InputError(
            f"it has {len(readings[0])} boxes, but {source.path} has {total} frames; "
            "say on which frame (from 0) its first line falls with --truth-start"
        )
    rows = fitting or readings[0]
    reading = "a line a frame" + (f" from frame {start}" if start else "")
    if blank := sum(label.gap == "blank" for label in rows):
        reading += f" ({blank} blank lines taken as absence)"
    return _Match(dict(enumerate(rows, start)), total, reading)


def _by_frame(labels: list[Label], layout: Layout, source: Source, options: TruthOptions) -> _Match:
    numbered = _unique(labels, "frame")
    low, high, first = min(numbered), max(numbered), options.first_frame
    total = _frame_count(source, high + (low == 0 or layout.ours))
    if first is None:
        first = 0 if low == 0 or layout.ours else 1
        span = f"its frames run from {low} to {high}, and {source.path} has {total}"
        advice = "say which number it gives to the first frame with --truth-first-frame"
        if low < 0 or high - first >= total:
            raise InputError(f"{span}; {advice}")
        if low > 0 and high < total and not (layout.mot or layout.ours):
            raise InputError(f"{span}, so they may count from 0 or from 1; {advice}")
    frames = {number - first: label for number, label in numbered.items()}
    return _Match(frames, total, f"frames from {first}", pixel_origin=int(first != 0 or layout.mot))


def _by_stamp(labels: list[Label], _: Layout, source: Source, options: TruthOptions) -> _Match:
    _unique(labels, "stamp")
    stamps = np.array(source.stamps())
    times = (stamps - stamps[0]).astype(np.float64)
    tried: dict[str, dict[int, Label]] = {}
    for unit in [options.time_unit] if options.time_unit else TIME_UNITS:
        for clock, zero in (("", int(stamps[0])), (" since the first frame", 0)):
            wanted = [float((label.key or 0) * TIME_UNITS[unit] - zero) for label in labels]
            found = _nearest(np.array(wanted), times, 0.5 * SECOND / source.rate)
            tried[f"stamps in {unit}{clock}"] = {frame: labels[row] for frame, row in found.items()}
    reading, best = max(tried.items(), key=lambda item: len(item[1]))
    # A wrong unit puts every row on the first frame, or on none.
    if len(best) < min(len(labels), len(stamps)) / 2 or not best:
        raise InputError(
            f"its stamps ({labels[0].key} to {labels[-1].key}) match {len(best)} frames of "
            f"{source.path}, which run from {stamps[0] / SECOND:.3f} to {stamps[-1] / SECOND:.3f} "
            "s; name their unit with --truth-time-unit, or number the rows by frame"
        )
    if any(len(other) == len(best) and other != best for other in tried.values()):
        raise InputError("its stamps fit in more than one unit; name it with --truth-time-unit")
    if len(best) < len(labels):
        source.warn(f"{len(labels) - len(best)} of the truth's {len(labels)} stamps match no frame")
    return _Match(best, len(stamps), reading, pixel_origin=0)


def _nearest(
    wanted: NDArray[np.float64], times: NDArray[np.float64], slack: float
) -> dict[int, int]:
    """Pair frames with the rows nearest in time, each at most once."""
    order = np.argsort(times, kind="stable")
    ordered = times[order]
    frames = order[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, wanted)]
    misses = np.abs(times[frames] - wanted)
    return {int(frames[row]): int(row) for row in np.argsort(-misses) if misses[row] <= slack}


def _unique(labels: list[Label], what: str) -> dict[int, Label]:
    """Return the labels by key (stamps in billionths of their unit), refusing repeats."""
    keyed: dict[int, Label] = {}
    for label in labels:
        other = keyed.setdefault(int((label.key or 0) * (SECOND if what == "stamp" else 1)), label)
        if other.box != label.box:
            raise InputError(
                f"lines {other.line} and {label.line} are both for {what} {label.key}; for several "
                "targets add an id column and choose one with --truth-id"
            )
    return keyed


def _frame_count(source: Source, expected: int) -> int:
    """Count the frames, unless the source's header already agrees with the truth."""
    return expected if source.total == expected else len(source.stamps())
