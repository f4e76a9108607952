"""Positions that a run has left behind, in a bag's topic or a CSV, to be scored as they are."""

import bisect
import collections
import itertools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.io.cells import Row, whole_number
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.io.sources.frame import Source
from sparse_tracking.io.sources.stored_tracks import checked_state, stamp_in
from sparse_tracking.io.tables import stream_columns
from sparse_tracking.io.text import TIDY
from sparse_tracking.tools.evaluation.position_scores import Estimate
from sparse_tracking.tools.evaluation.recorded_tracks import (
    channel_named,
    check_coverage,
    messages_on,
)

_KINDS = ("sparse_tracking/msg/WorldObjectArray", "sparse_tracking/msg/LocatedTrackArray")
_COLUMNS = ("frame", "stamp", "state", *Estimate._fields[1:])


def object_topics(source: Source) -> list[str]:
    """Return a bag's topics of objects, or else those of located tracks."""
    channels = getattr(source, "channels", ())
    by_kind = ([one.topic for one in channels if one.kind == kind] for kind in _KINDS)
    return next(filter(None, by_kind), [])


def replay(name: str, source: Source) -> Callable[[int], list[Estimate]]:
    """Return the function that gives the objects at a frame's stamp. `name` is a topic or a file.

    They are those of the nearest list within half a period, moved on to that stamp.
    """
    if channel := channel_named(name, source, _KINDS):
        messages = messages_on(source, channel)
        lists = {stamp_of(message.header): list(_estimates(message)) for message in messages}
    else:
        lists = _read(Path(name))
    known, slack = sorted(lists), SECOND / source.rate / 2

    def nearest(stamp: int) -> int | None:
        place = bisect.bisect(known, stamp)
        around = (one for one in known[max(place - 1, 0) : place + 1] if abs(one - stamp) < slack)
        return min(around, key=lambda one: abs(one - stamp), default=None)

    covered = [nearest(stamp) is not None for stamp in source.selected_stamps().values()]
    check_coverage(name, source, covered, table=not channel)

    def at(stamp: int) -> list[Estimate]:
        if (then := nearest(stamp)) is None:
            return []
        return [_moved(one, (stamp - then) / SECOND) for one in lists[then]]

    return at


def _moved(one: Estimate, seconds: float) -> Estimate:
    if math.isnan(one.vx + one.vy):
        return one
    return one._replace(x=one.x + seconds * one.vx, y=one.y + seconds * one.vy)


def _estimates(message: Any) -> Iterator[Estimate]:
    for one in message.objects if hasattr(message, "objects") else message.tracks:
        if one.state == "tracking":
            at, velocity = one.pose.pose.position, one.twist.twist.linear
            covariance = one.pose.covariance[[0, 1, 7]].tolist()
            yield Estimate(one.id, at.x, at.y, velocity.x, velocity.y, *covariance)


def _read(path: Path) -> dict[int, list[Estimate]]:
    """Return the `tracking` rows of an objects CSV or a positions CSV, by stamp."""
    lists = collections.defaultdict[int, list[Estimate]](list)
    try:
        for line, (_, stamp, state, *cells, number) in _rows(path):
            own = lists[stamp_in(line, stamp)]
            if checked_state(line, state) == "tracking":
                values = Row(line, [cell.translate(TIDY).strip() for cell in cells]).numbers(
                    range(len(cells))
                )
                own.append(Estimate(whole_number(line, number), *map(float, values)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return lists


def _rows(path: Path) -> Iterator[tuple[int, Any]]:
    for name in ("object_id", "track_id"):
        rows = stream_columns(path, (*_COLUMNS, name))
        try:
            first = next(rows, None)
        except InputError as error:
            cause = error
        else:
            return itertools.chain(filter(None, [first]), rows)
    raise InputError(f"{cause}; true positions score the CSV of --objects or --positions")
