"""`TrafficCounter`: from each frame's tracks to events and totals."""

import collections
import logging
import math
import numbers
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

from sparse_tracking.clock import LONGEST_GAP, Clock, Interval
from sparse_tracking.errors import InputError
from sparse_tracking.world.counting.passages import ENTER, EXIT, Happening
from sparse_tracking.world.counting.shapes import Line, Point, Shape, Shapes, Zone, read_shapes
from sparse_tracking.world.counting.vehicle import Box, Vehicle

if TYPE_CHECKING:
    from sparse_tracking.world.counting.drift import Drift

FRESH = 0.5
"""Seconds for which a vehicle's speed holds. Chosen: hard braking changes it by 4 m/s in those."""
VAGUE_SPEED = 4.0
"""A standard deviation in m/s: about half of what is assumed before a vehicle is seen to move."""
_LOG = logging.getLogger(__name__)


class Event(NamedTuple):
    """A crossing, an entry or an exit.

    Attributes:
        stamp: Of the frame in which it was counted, in nanoseconds.
        track_id: Whose it is.
        label: The track's class then; empty if it has none.
        name: The line's or the zone's.
        event: `left`, `right`, `up` or `down` for a line; `enter` or `exit` for a zone.
        speed: In metres a second; None where it is not known.
        dwell: For an exit, the seconds spent in the zone; None where the frames' rate is not known.
    """

    stamp: int
    track_id: int
    label: str
    name: str
    event: str
    speed: float | None
    dwell: float | None


class TrafficCounter:
    """Counts the tracks that cross lines and that enter and leave zones.

    A vehicle's place is the middle of its box's lower edge, in the frames in which it is seen.

    Args:
        lines: Names and their ends in pixels: `{"gate": (x1, y1, x2, y2)}`.
        zones: Names and their corners, in order: `{"bay": [(x1, y1), (x2, y2), (x3, y3)]}`.

    Attributes:
        counts: For each name and each of its two events, how many there were of each class. A
            vehicle's events move with its class for as long as its track lives.
        live: The vehicles by their tracks' ids.
        ended: Those whose tracks ended in the last frame.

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
        self.live: dict[int, Vehicle] = {}
        self._ended = collections.Counter[str]()
        self.ended: list[Vehicle] = []
        self._withheld = 0
        self._drift: Drift | None = None
        self._scale = 1.0, 1.0  # From the newest frame's pixels to the first's.
        self._picture: tuple[int, ...] | None = None
        self._stamp: int | None = None
        self._time: Any = None
        self._elapsed, self._timed, self._clock = 0, True, Clock()

    @property
    def vehicles(self) -> collections.Counter[str]:
        """How many tracks there have been, by their last class."""
        return self._ended + collections.Counter(one.label for one in self.live.values())

    @property
    def left_out(self) -> int:
        """How many crossings were not counted, as they were those of a second box on a vehicle."""
        return self._withheld + sum(len(one.withheld) for one in self.live.values())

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
        """Refuse shapes outside the first picture, or scale them to a later. Rows come first."""
        if (before := self._picture) is None:
            for shape in (*self.lines, *self.zones):
                shape.check_in(picture)
        elif picture[:2] != before:
            sizes = f"from {before[1]}x{before[0]} to {picture[1]}x{picture[0]}"
            self.rescale(picture[1] / before[1], picture[0] / before[0], sizes)
        self._picture = picture[:2]

    def rescale(self, across: float, down: float, how: str) -> None:
        """Scale the shapes with a picture whose size has changed by these factors."""
        self._scale = self._scale[0] / across, self._scale[1] / down
        for vehicle in self.live.values():
            vehicle.note_cut()
        if self.counts:
            doubt = (
                "" if math.isclose(across, down, rel_tol=0.02) else ", which is wrong for a crop"
            )
            _LOG.warning("the picture has changed %s; lines and zones are scaled%s", how, doubt)

    def outline(self, shape: Shape) -> list[Point]:
        """Return where a shape's points are in the newest frame."""
        factor, shift = (self._drift.factor, self._drift.shift) if self._drift else (1, 0)
        moved = (factor * complex(*point) + shift for point in shape.points)
        return [(at.real / self._scale[0], at.imag / self._scale[1]) for at in moved]

    def update(self, tracks: Iterable[Any], stamp: int | None = None) -> list[Event]:
        """Return the events of the next frame, in the order of the crossings.

        Args:
            tracks: All of its `Track`s, lost ones too: one that is missing has ended.
            stamp: Its time in nanoseconds. What `MultiTracker.update` returns knows its own.
        """
        stamp = getattr(tracks, "stamp", None) if stamp is None else stamp
        if not isinstance(stamp, int | numbers.Integral):
            raise InputError(f"give the frame's stamp in whole nanoseconds, not {stamp!r}")
        self._timed &= getattr(tracks, "timed", True)
        if picture := getattr(tracks, "frame_shape", None):
            self.check_in(picture)
        present, texture = {track.id: track for track in tracks}, getattr(tracks, "texture", None)
        self._advance(int(stamp), getattr(tracks, "time", None), bool(texture and texture.abrupt))
        if texture and self.counts:
            self._follow_picture(texture, present.values())
        # A tracker that was restarted gives the same ids to younger tracks.
        self.ended = [v for n, v in self.live.items() if n not in present or present[n].age < v.age]
        found = [(one, vehicle) for vehicle in self.ended for one in self._end(vehicle)]
        for track in present.values():
            if happened := self._step(track):
                found += [(one, self.live[track.id]) for one in happened]
        return self._count(found) if found else []

    def finish(self) -> list[Event]:
        """Return the crossings of vehicles that are still on a line when the footage ends."""
        self.ended = []
        return self._count([(one, v) for v in self.live.values() for one in v.settle()])

    def _advance(self, stamp: int, time: int | None, abrupt: bool) -> None:
        # A tracker's own time is the better one, as it may know the rate and a bag's recording.
        before, self._time, clock = self._time, time, self._clock
        clock.advance(stamp)
        known = before is not None and time is not None and time >= before
        self._elapsed += time - before if known else clock.step
        leap, self._stamp = self._stamp is not None and stamp - self._stamp > LONGEST_GAP, stamp
        if abrupt or leap or clock.interval is not Interval.USUAL:
            for vehicle in self.live.values():
                if leap or clock.interval is not Interval.USUAL:
                    vehicle.note_gap(self._elapsed / 1e9)
                if leap or clock.interval is Interval.RESTART:
                    vehicle.note_restart(self._elapsed / 1e9)
                elif abrupt:
                    vehicle.note_cut()

    def _follow_picture(self, texture: Any, tracks: Iterable[Any]) -> None:
        from sparse_tracking.world.counting.drift import Drift  # The node needs no OpenCV.

        self._drift = self._drift or Drift()
        self._drift.step(texture, self._scale, [t.box for t in tracks if t.state == "tracking"])

    def _in_first_frame(self, box: Box) -> Box:
        """Return a box where it would be if the picture had neither moved nor changed its size."""
        x, y, w, h = (value * scale for value, scale in zip(box, self._scale * 2, strict=True))
        factor, shift = (self._drift.factor, self._drift.shift) if self._drift else (1, 0)
        foot, w, h = (complex(x + w / 2, y + h) - shift) / factor, w / abs(factor), h / abs(factor)
        return foot.real - w / 2, foot.imag - h, w, h

    def _step(self, track: Any) -> list[Happening]:
        if (vehicle := self.live.get(track.id)) is None:
            vehicle = self.live[track.id] = Vehicle(track.id, self.lines, self.zones)
        if track.label != vehicle.label and track.label:
            self._relabel(vehicle, track.label)
        vehicle.age, box = track.age, track.box
        vehicle.in_sight = track.state == "tracking" and math.isfinite(sum(box))
        if not vehicle.in_sight:
            return vehicle.wait(self._elapsed / 1e9, self.live.values())
        if self._scale != (1, 1) or (self._drift and self._drift.shift):
            box = self._in_first_frame(box)
        if vehicle.last is None:
            vehicle.pair(box, self._elapsed / 1e9, self.live.values())
        vehicle.position = track.position
        return vehicle.step(box, self._elapsed / 1e9)

    def _relabel(self, vehicle: Vehicle, label: str) -> None:
        for (name, event), count in vehicle.totals.items():
            self.counts[name][event] -= collections.Counter({vehicle.label: count})
            self.counts[name][event][label] += count
        vehicle.label = label

    def _end(self, vehicle: Vehicle) -> list[Happening]:
        del self.live[vehicle.id]
        self._ended[vehicle.label] += 1
        happened = vehicle.end()
        self._withheld += len(vehicle.withheld)
        vehicle.forget_twin()
        return happened

    def _count(self, found: list[tuple[Happening, Vehicle]]) -> list[Event]:
        events = []
        for (_, name, event, dwell), vehicle in sorted(found, key=lambda f: round(f[0].time, 6)):
            dwell = dwell if self._timed else None
            self.counts[name][event][vehicle.label] += 1
            vehicle.totals[name, event] += 1
            if dwell is not None:
                total, longest = self._dwells[name]
                self._dwells[name] = total + dwell, max(longest, dwell)
            fresh = (
                self._timed and vehicle.last and self._elapsed / 1e9 - vehicle.last.time <= FRESH
            )
            speed = known_speed(vehicle.position) if fresh and vehicle.position else None
            events.append(
                Event(self._stamp or 0, vehicle.id, vehicle.label, name, event, speed, dwell)
            )
        return events


def known_speed(position: Any) -> float | None:
    """Return a position's speed; None while that is mostly guessed."""
    vague = position.covariance[10] + position.covariance[15] >= VAGUE_SPEED**2
    return None if vague or math.isnan(position.speed) else position.speed
