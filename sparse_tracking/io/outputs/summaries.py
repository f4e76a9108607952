"""A traffic study as tables and as a page."""

import collections
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sparse_tracking.clock import SECOND
from sparse_tracking.imaging.images import Image
from sparse_tracking.io.outputs import pages
from sparse_tracking.io.outputs.drawing import to_picture
from sparse_tracking.io.outputs.tables import Row, as_text
from sparse_tracking.world.counting.study import Bin, Study, local_time

Measures = Sequence[tuple[float | None, float | None]]
"""Each event's speed and dwell time."""


def summary_rows(study: Study) -> Iterator[Row]:
    """Yield rows of `SUMMARY_COLUMNS` for the closed bins: every shape, event and class in each."""
    for one in study.closed:
        when, labels = _when(one), sorted(study.labels) or [""]
        for name, events in study.counter.counts.items():
            for event, label in itertools.product(events, labels):
                measures = one.events.get((name, event, label), [])
                figures = *_figures(measures), *_occupancy([one], name)
                yield (
                    *(*when, as_text(name), event, as_text(label)),
                    len(measures) if one.footage or measures else "",
                    *("" if value is None else f"{value:.3f}" for value in figures[:-1]),
                    figures[-1],
                )


def movement_rows(study: Study, *, timed: bool) -> Iterator[Row]:
    """Yield rows of `MOVEMENT_COLUMNS` for the closed bins: from each line to each in every one."""
    names = [line.name for line in study.counter.lines]
    labels = sorted(study.labels) or [""]
    for one in study.closed:
        when = _when(one) if timed else ("",) * 4
        for kind in itertools.product(names, [*names, ""], labels):
            count = one.movements[kind]
            yield (*when, *map(as_text, kind), count if one.footage or count else "")


def write_page(
    path: Path, study: Study, frame: Image | None, *, timed: bool, **about: object
) -> None:
    """Write the report. `about` has the page's `source`, `notes` and `mark`."""
    counter, bins, labels = study.counter, study.bins, sorted(study.labels)
    shapes = [*counter.zones, *counter.lines]
    if frame is None:
        points = [point for part in (*study.paths, *(s.points for s in shapes)) for point in part]
        size = np.maximum(np.max(points, axis=0) * 1.05, 100).round().tolist()
    else:
        size = frame.shape[1::-1]
    movements = sum((one.movements for one in bins), collections.Counter())
    page = pages.render(
        Path(__file__).with_name("counts.html"),
        **about,
        timed=timed,
        left_out=counter.left_out,
        picture=None if frame is None else pages.data_uri(to_picture(frame), "jpeg"),
        size=size,
        paths=study.paths,
        lines=counter.lines,
        zones=counter.zones,
        labels=labels,
        bins=bins,
        width=study.width / SECOND,
        begins=_bin_name(bins[0].start, "%Y-%m-%d %H:%M:%S %Z"),
        ends=_bin_name(bins[-1].end, "%Y-%m-%d %H:%M:%S %Z"),
        times=[
            _bin_name(one.start, "%H:%M:%S" if study.width % (60 * SECOND) else "%H:%M")
            for one in bins
        ],
        shares=[one.footage / study.width for one in bins],
        series={
            name: [_series(bins, name, event, labels) for event in events]
            for name, events in counter.counts.items()
        },
        occupancy={zone.name: _occupancy(bins, zone.name) for zone in counter.zones},
        movements=movements,
        ticks=lambda top: [n for n in pages.ticks((0, max(top, 5))) if n == math.floor(n)],
    )
    # A camera's run takes a file that has shrunk for one that someone has emptied.
    path.write_bytes(page.encode(errors="replace").ljust(path.stat().st_size))


def _series(bins: Sequence[Bin], name: str, event: str, labels: Sequence[str]) -> dict[str, Any]:
    """Return one event of a shape by class and by bin, and its speeds and dwell times in all."""
    found = [[one.events.get((name, event, label), []) for label in labels] for one in bins]
    counts = np.array([[len(measures) for measures in row] for row in found], int)
    figures = _figures([one for row in found for measures in row for one in measures])
    return {
        "event": event,
        "by_class": counts.sum(axis=0).tolist(),
        "by_bin": counts.sum(axis=1).tolist(),
        "figures": figures,
    }


def _figures(measures: Measures) -> tuple[float | None, ...]:
    """Return the speeds' mean and 85th percentile, and the mean and the longest dwell time."""
    speeds, dwells = ([one[n] for one in measures if one[n] is not None] for n in (0, 1))
    speed, dwell = np.array(speeds, float), np.array(dwells, float)
    return (
        *((float(speed.mean()), float(np.percentile(speed, 85))) if speeds else (None, None)),
        *((float(dwell.mean()), float(dwell.max())) if dwells else (None, None)),
    )


def _occupancy(bins: Iterable[Bin], name: str) -> tuple[float | None, int | None]:
    """Return the mean and the most of the vehicles in a zone, while there was footage."""
    if not (seen := [one for one in bins if one.footage and name in one.fullest]):
        return None, None
    mean = sum(one.occupied[name] for one in seen) / sum(one.footage for one in seen)
    return mean, max(one.fullest[name] for one in seen)


def _when(one: Bin) -> tuple[str, ...]:
    time = local_time(one.start)
    start, end, footage = (f"{value / SECOND:.3f}" for value in (one.start, one.end, one.footage))
    return start, end, time.isoformat(" ", "seconds") if time else "", footage


def _bin_name(stamp: int, form: str) -> str:
    time, (minutes, seconds) = local_time(stamp), divmod(stamp // SECOND, 60)
    return time.strftime(form) if time else f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"
