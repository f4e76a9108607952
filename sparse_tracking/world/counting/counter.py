"""`TrafficCounter`: from each frame's tracks to events and totals."""

import collections
import dataclasses
import math
import numbers
from collections.abc import Iterable
from typing import Any, NamedTuple

from sparse_tracking.clock import Clock
from sparse_tracking.errors import InputError
from sparse_tracking.world.counting.passages import (
    ENTER,
    EXIT,
    Fix,
    Happening,
    LinePassage,
    ZonePassage,
)
from sparse_tracking.world.counting.shapes import Line, Shapes, Zone, read_shapes

_JITTER = 0.15
"""The share of a box's size by which its foot must be clear of a line. Derived: a box that has an
IoU of 0.75 with the truth, as a network's has, is off by up to a seventh of its side."""
_LEAST_JITTER = 3.0
"""Pixels, for the smallest boxes."""


class Event(NamedTuple):
    """A crossing, an entry or an exit.

    Attributes:
        stamp: Of the frame in which it was counted, in nanoseconds.
        track_id: Whose it is.
        label: The track's class then; empty if it has none.
        name: The line's or the zone's.
        event: `left`, `right`, `up` or `down` for a line; `enter` or `exit` for a zone.
        speed: In metres a second; None where metres are not known.
        dwell: For an exit, the seconds spent in the zone; None where the frames' rate is not known.
    """

    stamp: int
    track_id: int
    label: str
    name: str
    event: str
    speed: float | None
    dwell: float | None


@dataclasses.dataclass
class _Vehicle:
    passages: list[LinePassage | ZonePassage]
    label: str = ""
    age: int = 0
    speed: float | None = None
    last: Fix | None = None


class TrafficCounter:
    """Counts the tracks that cross lines and that enter and leave zones.

    A vehicle's place is the middle of its box's lower edge, in the frames in which it is seen.

    Args:
        lines: Names and their ends in pixels: `{"gate": (x1, y1, x2, y2)}`.
        zones: Names and their corners, in order: `{"bay": [(x1, y1), (x2, y2), (x3, y3)]}`.

    Attributes:
        counts: For each name and each of its two events, how many there were of each class.

    Raises:
        InputError: A shape is malformed; or from `update`, it is outside the picture.
    """

    def __init__(self, lines: Shapes = None, zones: Shapes = None) -> None:
        self.lines, self.zones = read_shapes(Line, lines), read_shapes(Zone, zones)
        self.counts: dict[str, dict[str, collections.Counter[str]]] = {}
        for shape in (*self.lines, *self.zones):
            if shape.name in self.counts:
                raise InputError(f"two lines or zones are named {shape.name!r}")
            events = shape.directions if isinstance(shape, Line) else (ENTER, EXIT)
            self.counts[shape.name] = {event: collections.Counter() for event in events}
        self._dwells = {zone.name: (0.0, 0.0) for zone in self.zones}  # The sum and the longest.
        self._live: dict[int, _Vehicle] = {}
        self._ended = collections.Counter[str]()
        self._picture: tuple[int, ...] | None = None
        self._stamp: int | None = None
        self._time: Any = None
        self._elapsed, self._timed, self._clock = 0, True, Clock()

    @property
    def vehicles(self) -> collections.Counter[str]:
        """How many tracks there have been, by their last class."""
        return self._ended + collections.Counter(one.label for one in self._live.values())

    def total(self, name: str, event: str) -> int:
        """Return how often that has happened at a line or zone, in all classes."""
        if event not in self.counts.get(name, ()):
            known = "; ".join(f"{n}: {', '.join(events)}" for n, events in self.counts.items())
            raise InputError(f"there is no count of {event!r} at {name!r} (there are {known})")
        return self.counts[name][event].total()

    def totals(self) -> dict[tuple[str, str], int]:
        """Return every total by its name and event, and each zone's occupancy as `inside`."""
        totals = {(n, e): self.total(n, e) for n, events in self.counts.items() for e in events}
        return totals | {(zone.name, "inside"): self.occupancy(zone.name) for zone in self.zones}

    def occupancy(self, zone: str) -> int:
        """Return how many vehicles are in a zone, hidden ones included."""
        return self.total(zone, ENTER) - self.total(zone, EXIT)

    def dwell(self, zone: str) -> tuple[float, float] | None:
        """Return the mean and the longest stay that has ended, in seconds; None if unknown."""
        exits = self.total(zone, EXIT)
        return (
            (self._dwells[zone][0] / exits, self._dwells[zone][1])
            if exits and self._timed
            else None
        )

    def check_in(self, picture: tuple[int, ...]) -> None:
        """Refuse lines and zones that are outside a picture of that shape, rows first."""
        if picture[:2] != self._picture:
            for shape in (*self.lines, *self.zones):
                shape.check_in(picture)
            self._picture = picture[:2]

    def update(self, tracks: Iterable[Any], stamp: int | None = None) -> list[Event]:
        """Return the events of the next frame.

        Args:
            tracks: All of its `Track`s, lost ones too: one that is missing has ended.
            stamp: Its time in nanoseconds. What `MultiTracker.update` returns knows its own.
        """
        stamp = getattr(tracks, "stamp", None) if stamp is None else stamp
        if not isinstance(stamp, numbers.Integral):
            raise InputError(f"give the frame's stamp in whole nanoseconds, not {stamp!r}")
        self._timed &= getattr(tracks, "timed", True)
        if picture := getattr(tracks, "frame_shape", None):
            self.check_in(picture)
        # A tracker's own time is the better one, as it may know the rate and a bag's recording.
        before, self._time = self._time, getattr(tracks, "time", None)
        self._clock.advance(int(stamp))
        known = before is not None and self._time is not None and self._time >= before
        self._elapsed += self._time - before if known else self._clock.step
        self._stamp, present = int(stamp), {track.id: track for track in tracks}
        events = []
        for number, vehicle in list(self._live.items()):
            # A tracker that was restarted gives the same ids to younger tracks.
            if number not in present or present[number].age < vehicle.age:
                events += self._end(number)
        for track in present.values():
            events += self._step(track)
        return events

    def finish(self) -> list[Event]:
        """Return the crossings of vehicles that are still on a line when the footage ends."""
        return [
            self._count(number, vehicle, passage.shape.name, happening)
            for number, vehicle in self._live.items()
            for passage in vehicle.passages
            for happening in passage.settle()
        ]

    def _step(self, track: Any) -> list[Event]:
        if track.id not in self._live:
            passages = [*map(LinePassage, self.lines), *map(ZonePassage, self.zones)]
            self._live[track.id] = _Vehicle(passages)  # type: ignore[arg-type]
        vehicle = self._live[track.id]
        vehicle.label, vehicle.age = track.label or vehicle.label, track.age
        x, y, w, h = track.box
        if track.state != "tracking" or not math.isfinite(x + y + w + h):
            return []
        margin = max(_JITTER * math.sqrt(abs(w * h)), _LEAST_JITTER)
        last, now = vehicle.last, Fix((x + w / 2, y + h), self._elapsed / 1e9, margin)
        speed = track.position.speed if track.position else math.nan
        vehicle.last, vehicle.speed = now, None if math.isnan(speed) else speed
        return [
            self._count(track.id, vehicle, passage.shape.name, happening)
            for passage in vehicle.passages
            for happening in passage.step(last, now)
        ]

    def _end(self, number: int) -> list[Event]:
        vehicle = self._live.pop(number)
        self._ended[vehicle.label] += 1
        return [
            self._count(number, vehicle, passage.shape.name, happening)
            for passage in vehicle.passages
            for happening in (passage.end(vehicle.last) if vehicle.last else ())
        ]

    def _count(self, number: int, vehicle: _Vehicle, name: str, happening: Happening) -> Event:
        event, dwell = happening
        dwell = dwell if self._timed else None
        self.counts[name][event][vehicle.label] += 1
        if dwell is not None:
            total, longest = self._dwells[name]
            self._dwells[name] = total + dwell, max(longest, dwell)
        return Event(self._stamp or 0, number, vehicle.label, name, event, vehicle.speed, dwell)
