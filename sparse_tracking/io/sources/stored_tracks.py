"""A track CSV read back frame by frame, with the speeds of a positions CSV."""

import itertools
import logging
import math
import re
import statistics
from collections.abc import Iterator, Sequence
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, NamedTuple

from sparse_tracking.clock import DEFAULT_RATE, SECOND, SHORTEST_PERIOD
from sparse_tracking.errors import InputError
from sparse_tracking.io.cells import Row, from_text, whole_number
from sparse_tracking.io.tables import stream_columns
from sparse_tracking.world.counting.study import UNIX_TIMES

_TRACK_COLUMNS = ("frame", "stamp", "track_id", "state", "x", "y", "w", "h", "label")
_POSITION_COLUMNS = ("frame", "stamp", "track_id", "vx", "vy", "var_vx", "var_vy")
_STATES = ("tracking", "coasting", "lost")
_JUDGED = 300
"""The frames from which the stamps are judged."""
_SLOWEST = 600 * SECOND
"""A longer time from frame to frame comes from a decimal mark that was lost. Chosen."""
_LOG = logging.getLogger(__name__)

Rows = list[tuple[int, Sequence[str]]]


class StoredTrack(NamedTuple):
    """What a counter reads of a `Track`."""

    id: int
    state: str
    box: tuple[float, ...]
    label: str
    position: Any = None
    age: int = 0


class StoredFrame(list[StoredTrack]):
    """The same of `Tracks`, with the frame's `number`."""

    number = stamp = 0
    timed = True


class _Position(NamedTuple):
    """A row of positions, whose numbers are read only for an event."""

    path: Path | None
    line: int
    cells: Sequence[str]

    @property
    def speed(self) -> float:
        return math.hypot(*self._numbers(3, 4))

    @property
    def covariance(self) -> dict[int, float]:
        return dict(zip((10, 15), self._numbers(5, 6), strict=True))

    def _numbers(self, *places: int) -> list[float]:
        try:
            return [
                *map(float, Row(self.line, [cell.strip() for cell in self.cells]).numbers(places))
            ]
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from error


class StoredTracks:
    """The frames of a track CSV, once. After the last of some tracks, one without any follows.

    Args:
        path: The track CSV.
        positions: The positions CSV of the same run.
        rate: Frames a second, in place of stamps that count from 0.
        origin: The stamp that frame 0 is to have.

    Attributes:
        untimed: Why the stamps give no times; empty if they do.
    """

    def __init__(
        self, path: Path, positions: Path | None, rate: float | None, origin: int | None
    ) -> None:
        frames = _frames(path, _TRACK_COLUMNS)
        first = list(itertools.islice(frames, _JUDGED))
        if not first:
            raise InputError(f"{path}: it has no tracks")
        self._path, self._frames, self._positions = path, itertools.chain(first, frames), positions
        steps = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in itertools.pairwise(first)]
        self._period = statistics.median(steps) if steps else SECOND / DEFAULT_RATE
        self.untimed, (number, stamp, _) = _why_untimed(first, steps), first[0]
        if rate and stamp in UNIX_TIMES and not self.untimed:
            _LOG.warning("%s: --fps has no effect, as its stamps are times on the clock", path)
            rate = None
        self._even = bool(rate or self.untimed)
        if self._even:
            self._period = SECOND / (rate or DEFAULT_RATE)
            self.untimed = "" if rate else self.untimed
        zero = stamp - round(number * self._period) if stamp in UNIX_TIMES and not self._even else 0
        self._shift = 0 if origin is None else origin - zero

    def __iter__(self) -> Iterator[StoredFrame]:
        placed = _frames(self._positions, _POSITION_COLUMNS) if self._positions else iter(())
        place, last = next(placed, None), StoredFrame()
        for number, stamp, rows in self._frames:
            try:
                now = StoredFrame(_tracks(rows))
            except InputError as error:
                raise InputError(f"{self._path}: {error}") from error
            if place and place[0] <= number:
                self._add_positions(now, number, stamp, place)
                place = next(placed, None)
            stamp = round(number * self._period) if self._even else stamp
            now.number, now.stamp, now.timed = number, stamp + self._shift, not self.untimed
            # Where tracks go on, the frames between were unreadable and not empty.
            if last and number > last.number + 1 and not {t.id for t in last} & {t.id for t in now}:
                empty = StoredFrame()
                empty.number, empty.timed = last.number + 1, now.timed
                empty.stamp = min(last.stamp + round(self._period), max(now.stamp, last.stamp))
                yield empty
            yield (last := now)

    def _add_positions(
        self, now: StoredFrame, number: int, stamp: int, place: tuple[int, int, Rows]
    ) -> None:
        found = {
            whole_number(line, cells[2]): _Position(self._positions, line, cells)
            for line, cells in place[2]
        }
        now[:] = [StoredTrack(*track[:4], found.pop(track.id, None)) for track in now]
        if found or place[0] != number or (abs(place[1] - stamp) > SECOND and not self._even):
            raise InputError(
                f"{self._positions}: line {place[2][0][0]} does not fit {self._path}; give the "
                "two files of one run, with all their rows"
            )


def _frames(path: Path, columns: Sequence[str]) -> Iterator[tuple[int, int, Rows]]:
    """Yield each frame's number, stamp and rows."""
    try:
        last = -1
        for text, group in itertools.groupby(stream_columns(path, columns), lambda row: row[1][0]):
            line, cells = (rows := list(group))[0]
            if (number := whole_number(line, text)) <= last:
                raise InputError(
                    f"line {line} has frame {number} after frame {last}; sort the rows by frame, "
                    "and keep each run in its own file"
                )
            yield (last := number), stamp_in(line, cells[1]), rows
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def stamp_in(line: int, cell: str) -> int:
    """Return a cell's seconds as nanoseconds, exactly."""
    try:
        return int(Decimal(cell) * SECOND)
    except (InvalidOperation, ValueError, OverflowError):
        return round(Row(line, [cell.strip()]).floats([0])[0] * SECOND)


def checked_state(line: int, cell: str) -> str:
    """Return a cell's state, however it is spelt."""
    if cell not in _STATES and (cell := cell.strip().lower()) not in _STATES:
        raise InputError(f"line {line}: the state {cell!r} is none of {', '.join(_STATES)}")
    return cell


def _tracks(rows: Rows) -> Iterator[StoredTrack]:
    for line, (_, _, number, state, x, y, w, h, label) in rows:
        try:
            box: tuple[float, ...] = float(x), float(y), float(w), float(h)
        except ValueError:
            box = _box(line, [cell.strip() for cell in (x, y, w, h)])
        yield StoredTrack(
            whole_number(line, number), checked_state(line, state), box, from_text(label)
        )


def _box(line: int, cells: list[str]) -> tuple[float, ...]:
    for cell in (cell for cell in cells if re.fullmatch(r"[1-9],\d{3}", cell)):
        raise InputError(
            f"line {line}: {cell} may have a thousands separator or a decimal mark; save it with "
            "no separator, and two decimals"
        )
    box = tuple(map(float, Row(line, cells).numbers(range(4))))
    if math.isnan(sum(box)):
        raise InputError(f"line {line} has no whole box")
    return box


def _why_untimed(first: Sequence[tuple[int, int, Rows]], steps: Sequence[float]) -> str:
    decimals = max(len(re.sub(r"^[^.,]*.?", "", rows[0][1][1].strip())) for _, _, rows in first)
    slack = max(SECOND / 10**decimals, 1000)
    if sum(not SHORTEST_PERIOD <= step <= _SLOWEST for step in steps) > len(steps) / 3:
        return (
            "its stamps do not step as frames do, as when a spreadsheet has rounded them; give "
            "the frames' rate with --fps"
        )
    if all(abs(stamp - number * SECOND / DEFAULT_RATE) < slack for number, stamp, _ in first):
        return (
            "its stamps are 30 a second from 0, as footage without times gets them; give the "
            "true rate with --fps, also if that is 30"
        )
    return ""
