"""True positions in metres, from a table, on the frames of a source."""

import collections
import functools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.io import columns
from sparse_tracking.io.cells import check_decimal_marks
from sparse_tracking.io.sources.frame import Source
from sparse_tracking.io.tables import Table, check_left_out, read_table, table_of
from sparse_tracking.io.text import TIDY, open_text
from sparse_tracking.tools.truth.annotations import Annotations, Label, identity
from sparse_tracking.tools.truth.labels import key_in, name_in
from sparse_tracking.tools.truth.options import TruthOptions
from sparse_tracking.tools.truth.placing import match_stamps, place

METRES = "metres"
"""The `TruthOptions.units` of such a table."""

_LONGEST_GAP = 1.05 * SECOND
"""Between two of a target's stamps that its place is interpolated across: a receiver at 1 Hz."""
_HEAD = 1 << 14
"""The characters in which a header is looked for."""
_ROUNDING = 1e-3 * SECOND
_FARTHEST = 1e8
"""Metres. A larger coordinate is a misread column, as no map of the Earth has one."""


class TruePosition(NamedTuple):
    """The middle of a target's footprint, and its velocity, which is NaN where not known."""

    target: str
    kind: str
    x: float
    y: float
    vx: float
    vy: float


class TruePositions(NamedTuple):
    """The positions by the source's frame, for the frames that have any; and how they were read."""

    frames: dict[int, list[TruePosition]]
    reading: str


def holds_positions(path: Path, options: TruthOptions) -> bool:
    """Say whether a truth is in metres, by the options or by its header."""
    if options.units or options.form or not path.is_file():
        return options.units == METRES
    try:
        with open_text(path) as stream:
            head = stream.read(_HEAD).translate(TIDY).splitlines()
        is_header = functools.partial(columns.positions_from_header, sure=False)
        return bool(table_of(list(enumerate(map(str.strip, head), 1)), is_header).header)
    except InputError:
        return False  # The reader of boxes says what is wrong with it.


def read_positions(path: Path, source: Source, options: TruthOptions) -> TruePositions:
    """Read a table with a frame or a stamp, `x` and `y`, and maybe `id`, `vx` and `vy`."""
    try:
        places_in = functools.partial(columns.positions_from_header, sure=True)
        places = places_in((table := read_table(path, places_in)).header) or {}
        keyed_by, key = columns.key_of(places)
        if not key:
            raise InputError("positions need a header with frame or stamp, and x and y")
        rows = list(_rows(path, table, places, options))
        if not rows:
            raise InputError(f"it has no position{' of that --truth-id' * bool(options.target)}")
        if keyed_by == "stamp":
            return _between_stamps(rows, source, options)
        # Our own tables have a state, and count frames from 0.
        file = Annotations(
            "", [row for row, _ in rows], first_frame=0 if "state" in places else None
        )
        placed, by_line = place(file, source, options), {row.line: one for row, one in rows}
        frames = collections.defaultdict(list)
        for frame, row in placed.labels:
            frames[frame].append(by_line[row.line])
        return TruePositions(dict(frames), f"positions in metres, {placed.reading}")
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _rows(
    path: Path, table: Table, places: dict[str, int], options: TruthOptions
) -> Iterator[tuple[Label, TruePosition]]:
    """Yield each position once, after a label with its line and its frame or stamp."""
    if not table.records:
        raise InputError("it has no rows")
    keyed_by, key = columns.key_of(places)
    numeric = [places[name] for name in ("x", "y", "vx", "vy") if name in places]
    check_left_out(path, table, numeric[:2])
    check_decimal_marks(table.records, numeric, pixels=False)
    seen: dict[object, tuple[int, list[str]]] = {}
    for row in table.records:
        when, target = (
            key_in(row, [places[n] for n in key], keyed_by),
            name_in(row, places.get("id")),
        )
        x, y, vx, vy, *_ = *map(float, row.numbers(numeric)), math.nan, math.nan
        if math.isnan(x) != math.isnan(y) or max(abs(x), abs(y)) > _FARTHEST:
            raise InputError(f"line {row.line}: {x:g}, {y:g} is no position; correct or delete it")
        line, cells = seen.setdefault((when, target), row)
        if cells != row.cells:
            raise InputError(
                f"lines {line} and {row.line} are both for {keyed_by} {when}; give each target its "
                "own id, in a column id"
            )
        wanted = options.target is None or target == identity(str(options.target))
        if line == row.line and wanted and not math.isnan(x):
            position = TruePosition(target or "1", name_in(row, places.get("kind")), x, y, vx, vy)
            yield Label(row.line, Box(x, y, 0, 0), when), position


def _between_stamps(
    rows: list[tuple[Label, TruePosition]], source: Source, options: TruthOptions
) -> TruePositions:
    """Interpolate to the frames' stamps, since a receiver does not keep step with the camera."""
    stamps, keys = np.array(source.stamps()), sorted({row.key or 0 for row, _ in rows})
    reading, since, _ = match_stamps(keys, stamps, source, options)
    times, time_of = (stamps - stamps[0]).astype(float), dict(zip(keys, since, strict=True))
    courses, frames = collections.defaultdict(list), collections.defaultdict(list)
    for row, position in rows:
        courses[position.target].append((time_of[row.key or 0], position))
    for course in courses.values():
        course.sort(key=lambda sample: sample[0])
        known, values = np.array([at for at, _ in course]), np.array([one[2:] for _, one in course])
        before = np.searchsorted(known, times + _ROUNDING, "right") - 1
        after = np.searchsorted(known, times - _ROUNDING)
        inside = np.flatnonzero((before >= 0) & (after < len(known)))
        inside = inside[known[after[inside]] - known[before[inside]] <= _LONGEST_GAP]
        between = np.transpose([np.interp(times[inside], known, column) for column in values.T])
        for frame, numbers in zip(inside.tolist(), between.tolist(), strict=True):
            frames[frame].append(TruePosition(*course[0][1][:2], *numbers))
    return TruePositions(dict(frames), f"positions in metres, {reading}, interpolated")
