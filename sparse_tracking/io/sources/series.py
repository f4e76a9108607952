"""One recording in several files, placed on the clock."""

import contextlib
import datetime
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.io.sources.folder import stamp_in_name
from sparse_tracking.io.sources.frame import UNTIMED, Pending, Source

_DATE_AND_TIME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)\D?(\d\d)\D?(\d\d)\D{0,4}(\d\d)\D?(\d\d)(?:\D?(\d\d)(?:\d{3})?)?(?!\d)(Z?)"
)
_MOST_OVERLAP = 10 * SECOND
"""By which a file may begin before the last one ends, as a dashboard camera's does. Chosen."""


class Part(NamedTuple):
    """A file, the stamp of its first frame if that is known, and by how much that may be off."""

    source: Source
    start: int | None = None
    slack: int = SECOND


class Series(Source):
    """Parts that follow each other. One that begins as the last ends goes on without a gap."""

    def __init__(self, parts: Sequence[Part]) -> None:
        first, sources = parts[0].source, [part.source for part in parts]
        super().__init__(first.path)
        self._parts, self.rate, self.pictures = parts, first.rate, first.pictures
        self.files = [file for source in sources for file in source.files]
        self.timed = all(source.timed for source in sources)
        if all(source.total for source in sources):
            self.total = sum(source.total or 0 for source in sources)

    def pending(self) -> Iterator[Pending]:
        """Yield the parts' frames, without those that repeat a time."""
        due = self._parts[0].start or 0
        for source, start, slack in self._parts:
            origin = due if start is None or abs(start - due) < slack else start
            if origin > due:
                self.warn(
                    f"no footage for {(origin - due) / SECOND:.0f} s before {source.path.name}"
                )
            elif origin < due:
                overlap = (due - origin) / SECOND
                self.warn(f"left out {overlap:.1f} s of {source.path.name}, which are a repeat")
            period, earliest, shift = round(SECOND / source.rate), due, None
            for frame in source.pending():
                shift = origin - frame.stamp if shift is None else shift
                if (stamp := frame.stamp + shift) > earliest - period // 2:
                    due, self.pixel_aspect = stamp + period, source.pixel_aspect
                    yield frame._replace(stamp=stamp)


def joined(name: Path, files: Sequence[Path], open_video: Callable[[Path], Source]) -> Series:
    """Return videos in the order of their times; or as given, where they state none."""
    if len({file.resolve() for file in files}) < len(files):
        raise InputError(f"{name}: a file is listed twice")
    times, parts, unread = {file: _time_in_name(file.stem) for file in files}, [], list[str]()
    if (dated := all(times.values())) != any(times.values()):
        odd = next(file for file in files if not times[file])
        raise InputError(f"{name}: {odd.name} has no time in its name, as others do; leave it out")
    for file in files:
        try:
            parts.append(Part(open_video(file), *times[file]))
        except InputError as error:
            # Without times, the length of the gap that it leaves is not known.
            if not (dated and file.exists()) or len(unread) == len(files) - 1:
                raise
            unread.append(str(error))
    if not dated:
        stated = [Part(part.source, part.source.created, 2 * SECOND) for part in parts]
        if dated := all(part.start for part in stated) and not _overlap(stated):
            parts = stated
    if dated and not all(part.source.timed for part in parts):
        raise InputError(f"{name}: its files cannot be joined by their times, as {UNTIMED}")
    if dated and (fault := _overlap(parts)):
        raise InputError(f"{name}: {fault}; give one camera's files, or the right --fps")
    series = Series(sorted(parts, key=lambda part: part.start or 0))
    series.path, series.files = name, list(files)
    for reason in unread:
        series.warn(f"left out {reason}")
    if not dated:
        series.warn(
            f"its {len(files)} files state no times, so they are joined with no gaps, from "
            f"{files[0].name} to {files[-1].name}"
        )
    return series


def starting_at(source: Source, stamp: int) -> Source:
    """Return the same footage with its first frame at `stamp`."""
    if source.live or source.topic:
        raise InputError(f"{source.path}: its frames have their own stamps; leave --clock-time out")
    if not source.timed:
        raise InputError(f"{source.path}: it cannot have clock times, as {UNTIMED}")
    shifted = Series([Part(source, stamp)])
    shifted.warnings = source.warnings
    return shifted


def clock_stamp(time: str | datetime.datetime) -> int:
    """Return a date and time as a stamp. Without an offset it is in the local time zone."""
    text = str(time).strip().replace("Z", "+00:00")
    with contextlib.suppress(ValueError, OverflowError):
        seconds = datetime.datetime.fromisoformat(text).timestamp()
        if ":" in text and 1e9 <= seconds < 2**31:
            return round(seconds * 1e6) * 1000
    raise InputError(
        f"--clock-time is a date from 2002 to 2037 and a time, as 2026-05-04T07:00:00, not {text!r}"
    )


def _time_in_name(stem: str) -> tuple[int, int] | tuple[()]:
    """Return the first time in a name as a stamp, and the unit of its last digit."""
    if found := _DATE_AND_TIME.search(stem):
        year, month, day, hour, minute, second = (int(part or 0) for part in found.groups()[:6])
        zone = datetime.timezone.utc if found[7] else None
        with contextlib.suppress(ValueError):
            time = datetime.datetime(year, month, day, hour, minute, second, tzinfo=zone)
            return round(time.timestamp()) * SECOND, SECOND if found[6] else 60 * SECOND
    return (stamp, SECOND) if (stamp := stamp_in_name(stem)) else ()


def _overlap(parts: Sequence[Part]) -> str:
    """Say which two parts cover the same time, by the lengths in their headers; or nothing."""
    for one, other in itertools.pairwise(sorted(parts, key=lambda part: part.start or 0)):
        length = (one.source.total or 0) / one.source.rate * SECOND
        step = (other.start or 0) - (one.start or 0)
        if not step or length - step > one.slack + min(_MOST_OVERLAP, length / 2):
            return f"{other.source.path.name} begins before {one.source.path.name} ends"
    return ""
