"""A traffic study: a counter's events and turning movements in bins of time."""

import collections
import dataclasses
import datetime
from collections.abc import Sequence

from sparse_tracking.clock import SECOND
from sparse_tracking.world.counting.counter import Event, TrafficCounter
from sparse_tracking.world.counting.passages import ENTER, EXIT
from sparse_tracking.world.counting.shapes import Point
from sparse_tracking.world.counting.vehicle import Vehicle

UNIX_TIMES = range(10**9 * SECOND, 2**32 * SECOND)
"""Stamps that are taken for times on the clock."""
_MOST_EMPTY = 10_000
"""Bins in a row without footage, beyond which they are left out. Chosen: 100 days of quarters."""
_MOST_PATHS = 400
_PERIOD_RATE = 0.01  # Learning rate of the time from frame to frame. Chosen.

Kind = tuple[str, str, str]
"""A shape's name, an event and a class; or for a movement two lines' names and a class."""


@dataclasses.dataclass
class Bin:
    """What happened from `start` to before `end`. All times are in nanoseconds.

    Attributes:
        footage: How much of it was seen.
        events: Each one's speed and dwell time, by its kind.
        movements: Vehicles by their first line, their last and their class. The last is empty for
            one that crossed only once.
        occupied: For each zone, the time that all vehicles together were in it.
        fullest: For each zone, the most vehicles at once.
    """

    start: int
    end: int
    footage: int = 0
    events: dict[Kind, list[tuple[float | None, float | None]]] = dataclasses.field(
        default_factory=dict
    )
    movements: collections.Counter[Kind] = dataclasses.field(default_factory=collections.Counter)
    occupied: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)
    fullest: dict[str, int] = dataclasses.field(default_factory=dict)


class Study:
    """Bins the events by the class that each track ends with.

    Args:
        counter: Whose events these are.
        seconds: The length of a bin.
        live: Close each bin as its time ends, with the classes as they are then. A movement then
            falls in the bin in which its track ends, and else in that of its first crossing.
        keep: Whether closed bins stay in `bins`.

    Attributes:
        closed: The bins that the last call has completed.
        labels: The classes of the events so far.
        paths: Those of evenly spaced vehicles.
        notes: What was wrong with the times.
    """

    def __init__(
        self, counter: TrafficCounter, seconds: float, *, live: bool = False, keep: bool = True
    ) -> None:
        self.counter, self.width, self._live, self._keep = (
            counter,
            round(seconds * SECOND),
            live,
            keep,
        )
        self.bins: list[Bin] = []
        self.closed: list[Bin] = []
        self.labels, self.notes = set[str](), set[str]()
        self.paths: list[list[Point]] = []
        self._events = collections.defaultdict[int, list[tuple[Bin, Event]]](list)
        self._crossings = collections.defaultdict[int, list[tuple[Bin, str]]](list)
        self._inside = dict.fromkeys((zone.name for zone in counter.zones), 0)
        self._index = self._stamp = self._time = self._step = self._behind = self._integrated = 0
        self._period, self._vehicles, self._path_every = 0.0, 0, 1

    def add(self, index: int, stamp: int, events: Sequence[Event]) -> None:
        """Take the counter's events of the frame with that number."""
        self.closed = []
        if self.bins:
            self._advance(max(index - self._index, 1), stamp - self._stamp)
        else:
            self._time = stamp
            self._open(stamp - (stamp + _utc_offset(stamp)) % self.width)
        self._index, self._stamp = index, stamp
        if events:
            self._note(events)
        for vehicle in self.counter.ended:
            self._end(vehicle)

    def finish(self, events: Sequence[Event]) -> None:
        """Take the counter's last events, and close the remaining bins."""
        self.closed = []
        self._note(events)
        for vehicle in self.counter.live.values():
            self._end(vehicle)
        self._pass(min(round(self._period), self.bins[-1].end - self._time - 1), seen=True)
        self._integrate()
        self.closed = self.bins[-1:] if self._live else self.bins

    def _advance(self, frames: int, step: int) -> None:
        """Go on to the next frame. A step that its frames do not account for is a gap."""
        if step < -SECOND:
            self.notes.add("the stamps went back, and the bins go on as if they had not")
            step = round(self._period)
        # Time stands still while stamps that jittered back catch up.
        step, self._behind = max(step - self._behind, 0), max(self._behind - step, 0)
        missing = step - frames * self._period
        if self._period and missing > max(SECOND, 2 * self._step) + step / 100:
            self._pass(round(self._period), seen=True)
            self._pass(step - round(self._period), seen=False)
        else:
            self._period += (step / frames - self._period) * (_PERIOD_RATE if self._period else 1)
            self._pass(step, seen=True)
        self._step = step // frames

    def _pass(self, step: int, *, seen: bool) -> None:
        until = self._time + step
        while until >= (now := self.bins[-1]).end:
            now.footage += seen * (now.end - self._time)
            self._integrate()
            if self._live:
                for vehicle in (*self.counter.live.values(), *self.counter.ended):
                    self._tally(vehicle)
                self.closed.append(now if self._keep else self.bins.pop())
            self._time = now.end
            if (empty := (until - now.end) // self.width) > _MOST_EMPTY:
                self.notes.add(f"the stamps leap ahead, and {empty} bins there are left out")
                self._time += empty * self.width
            self._open(self._time)
        self.bins[-1].footage += seen * (until - self._time)
        self._time = until

    def _open(self, start: int) -> None:
        self.bins.append(Bin(start, start + self.width, fullest=dict(self._inside)))
        self._integrated = 0

    def _integrate(self) -> None:
        now = self.bins[-1]
        for name, count in self._inside.items():
            now.occupied[name] += count * (now.footage - self._integrated)
        self._integrated = now.footage

    def _note(self, events: Sequence[Event]) -> None:
        now = self.bins[-1]
        self._integrate()
        for event in events:
            self._events[event.track_id].append((now, event))
            if event.event in (ENTER, EXIT):
                self._inside[event.name] += 1 if event.event == ENTER else -1
            else:
                # The first stays, and each later one replaces the last.
                self._crossings[event.track_id][1:] = [(now, event.name)]
        for name in {event.name for event in events} & self._inside.keys():
            now.fullest[name] = max(now.fullest[name], self._inside[name])

    def _tally(self, vehicle: Vehicle) -> None:
        for its_bin, event in self._events.pop(vehicle.id, ()):
            kind = event.name, event.event, vehicle.label
            its_bin.events.setdefault(kind, []).append((event.speed, event.dwell))
            self.labels.add(vehicle.label)

    def _end(self, vehicle: Vehicle) -> None:
        self._tally(vehicle)
        if crossings := self._crossings.pop(vehicle.id, None):
            (its_bin, first), last = crossings[0], crossings[1][1] if crossings[1:] else ""
            (self.bins[-1] if self._live else its_bin).movements[first, last, vehicle.label] += 1
        self._vehicles += len(vehicle.path) > 1
        if len(vehicle.path) > 1 and self._vehicles % self._path_every == 0:
            self.paths.append(vehicle.path)
            if len(self.paths) == _MOST_PATHS:
                self.paths, self._path_every = self.paths[1::2], 2 * self._path_every


def local_time(stamp: int) -> datetime.datetime | None:
    """Return a stamp in the local time zone; None if it is no time on the clock."""
    if stamp not in UNIX_TIMES:
        return None
    return datetime.datetime.fromtimestamp(stamp / SECOND, datetime.timezone.utc).astimezone()


def _utc_offset(stamp: int) -> int:
    offset = (time := local_time(stamp)) and time.utcoffset()
    return round(offset.total_seconds()) * SECOND if offset else 0
