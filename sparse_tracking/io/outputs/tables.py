"""The CSV files that the commands write. The track CSV is a stored format: do not change it."""

import contextlib
import csv
import io
import math
import re
import sys
import types
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tabulate import tabulate

from sparse_tracking.clock import SECOND
from sparse_tracking.io.files import print_in_utf8
from sparse_tracking.io.sources.frame import Frame

if TYPE_CHECKING:
    from sparse_tracking.api.tracks import Track
    from sparse_tracking.detection.messages import Detection
    from sparse_tracking.world.counting.counter import Event
    from sparse_tracking.world.objects.results import Objects, WorldObject

TRACK_COLUMNS = (
    *("frame", "stamp", "track_id", "state", "x", "y", "w", "h"),
    *("confidence", "label", "label_probability"),
)
POSITION_COLUMNS = (
    *("frame", "stamp", "track_id", "x", "y", "z", "vx", "vy", "state", "label"),
    *("range", "heading", "length", "width", "height"),
    *("var_x", "cov_xy", "var_y", "var_vx", "cov_vxvy", "var_vy"),
)
OBJECT_COLUMNS = (
    *("frame", "stamp", "object_id", *POSITION_COLUMNS[3:]),
    *("gap", "gap_deviation", "closing_speed", "closing_deviation", "time_to_collision"),
)
EVENT_COLUMNS = ("frame", "stamp", "track_id", "label", "name", "event", "speed", "dwell")
_BIN_COLUMNS = ("start", "end", "clock", "footage")
SUMMARY_COLUMNS = (
    *(*_BIN_COLUMNS, "name", "event", "label", "count", "speed_mean", "speed_85"),
    *("dwell_mean", "dwell_max", "occupancy_mean", "occupancy_max"),
)
MOVEMENT_COLUMNS = (*_BIN_COLUMNS, "from", "to", "label", "count")
DETECTION_COLUMNS = ("frame", "stamp", "x", "y", "w", "h", "score")
LABELLED_DETECTION_COLUMNS = (*DETECTION_COLUMNS, "label")

Row = Sequence[object]


def as_text(cell: str) -> str:
    """Return a name so that a spreadsheet shows it, and does not run it as a formula."""
    cell = cell.replace("\0", "\ufffd")  # No CSV reader takes it.
    risky = re.match(r"[\t\r]|[\s\x01-\x1f]*[-=+@]", cell)
    return "'" + cell if risky else cell


def aligned(rows: Sequence[Sequence[str]], left: int) -> str:
    """Return rows as columns for a terminal: the first `left` to the left, the others right."""
    sides = ["left" if place < left else "right" for place in range(len(rows[0]))]
    return str(tabulate(rows, tablefmt="plain", colalign=sides, disable_numparse=True))


def track_row(frame: Frame, track: "Track") -> Row:
    """Return a row of `TRACK_COLUMNS`."""
    return (
        *(frame.index, _seconds(frame.stamp), track.id, str(track.state)),
        *(f"{value:.2f}" for value in track.box),
        f"{track.confidence:.4f}",
        as_text(track.label),
        f"{track.label_probability:.4f}" if track.label else "",
    )


def position_rows(frame: Frame, tracks: Iterable["Track"]) -> Iterator[Row]:
    """Yield a row of `POSITION_COLUMNS` for each track that has a position."""
    for track in tracks:
        if track.position:
            yield (frame.index, _seconds(frame.stamp), *_placed(track))


def object_rows(number: int, objects: "Objects") -> Iterator[Row]:
    """Yield a row of `OBJECT_COLUMNS` for each object of the frame with that number."""
    for one in objects:
        approach = (getattr(one, name) for name in OBJECT_COLUMNS[len(POSITION_COLUMNS) :])
        cells = ("" if math.isnan(value) else f"{value:.3f}" for value in approach)
        yield (number, _seconds(objects.stamp), *_placed(one), *cells)


def _placed(one: "Track | WorldObject") -> Row:
    at = one.position
    assert at is not None
    return (
        one.id,
        *(f"{value:.3f}" for value in (at.x, at.y, at.z, at.vx, at.vy)),
        *(str(one.state), as_text(one.label)),
        *(f"{value:.3f}" for value in (at.range, at.heading, at.length, at.width, at.height)),
        *(f"{at.covariance[index]:.6g}" for index in (0, 1, 5, 10, 11, 15)),
    )


def event_row(frame: int, event: "Event") -> Row:
    """Return a row of `EVENT_COLUMNS`."""
    return (
        *(frame, _seconds(event.stamp), event.track_id),
        *(as_text(event.label), as_text(event.name), event.event),
        *("" if value is None else f"{value:.3f}" for value in (event.speed, event.dwell)),
    )


def mot_rows(frame: Frame, tracks: Iterable["Track"]) -> Iterator[Row]:
    """Yield the tracks in sight as MOTChallenge results, whose frames and pixels count from 1."""
    for track in tracks:
        if track.state == "tracking":
            x, y, w, h = track.box
            box = (f"{value:.2f}" for value in (x + 1, y + 1, w, h))
            yield (frame.index + 1, track.id, *box, f"{track.confidence:.4f}", -1, -1, -1)


def detection_row(frame: Frame, detection: "Detection") -> Row:
    """Return a row of `LABELLED_DETECTION_COLUMNS`."""
    box = (f"{value:.2f}" for value in detection.box)
    return (
        frame.index,
        _seconds(frame.stamp),
        *box,
        f"{detection.score:.4f}",
        as_text(detection.label),
    )


@contextlib.contextmanager
def growing_csv(path: Path | None, columns: Row) -> Iterator[Callable[[Iterable[Row]], None]]:
    """Yield a function that appends rows to a new or empty `path`, or else to standard output.

    Nothing is held back, and on a full disk the file ends with the last call that fitted.
    """

    def append(rows: Iterable[Row]) -> None:
        # The writer quotes only the line ends that it would write itself, so it is given both.
        lines: list[str] = []
        csv.writer(types.SimpleNamespace(write=lines.append), lineterminator="\r\n").writerows(rows)
        data = _encoded("".join(line[:-2] + "\n" for line in lines))
        if file is None:
            sys.stdout.write(data.decode())
            sys.stdout.flush()
            return
        whole = file.seek(0, io.SEEK_END)
        try:
            while data:
                data = data[file.write(data) :]
        except OSError:
            file.truncate(whole)
            raise

    if path is None:
        print_in_utf8()
    # Appended to, so that a file which someone empties meanwhile gets no hole.
    with path.open("ab", buffering=0) if path else contextlib.nullcontext() as file:
        append([columns] if columns else [])
        yield append


def _encoded(text: str) -> bytes:
    """Return valid UTF-8. Under the C locale, that of a command line arrives as surrogates."""
    try:
        return text.encode(errors="surrogateescape").decode(errors="replace").encode()
    except UnicodeEncodeError:
        return text.encode(errors="replace")


def _seconds(stamp: int) -> str:
    whole, part = divmod(abs(stamp), SECOND)
    return f"{'-' if stamp < 0 else ''}{whole}.{part:09d}"
