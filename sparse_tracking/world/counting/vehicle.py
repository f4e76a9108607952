"""One track against all the lines and zones: its events, once each and in their order."""

import collections
import math
from collections.abc import Iterable, Sequence
from typing import Any

from sparse_tracking.class_names import usual_name
from sparse_tracking.imaging.boxes import pair_intersection
from sparse_tracking.world.counting.passages import Fix, Happening, LinePassage, ZonePassage
from sparse_tracking.world.counting.shapes import Line, Point, Zone, are_apart

Box = tuple[float, float, float, float]

_JITTER = 0.15
"""The share of a box's size by which its foot must be clear of a line. Derived: a box that has an
IoU of 0.75 with the truth, as a network's has, is off by up to a seventh of its side."""
LEAST_JITTER = 3.0
"""Pixels, for the smallest boxes."""
_LONG = ("bus", "truck")
_PART, _SECTION = 0.8, 0.25
"""The share of the smaller box in the larger from which two may be on one vehicle: for a class, and
for buses and trucks, whose sections a network boxes apart. Tuned on traffic."""
_APART = 0.25
"""Two boxes that were apart in this share of their frames are two vehicles. Chosen."""
_RECENT = 1.0
"""Seconds within which a vehicle must have been seen for a new box to be on it. Chosen."""
_SLIDING = 0.5
"""Seconds that a track takes to settle on a vehicle when the footage starts again. Chosen."""
_COVERED = 0.3
"""With this share of its box in another, a vehicle may be hidden by that one. Chosen."""
_LOOK_EVERY, _PLAINLY_EMPTY = 0.2, 3.0
"""Seconds between looks at a hidden vehicle's place, and for which that must lie open. Chosen."""
_MOST_POINTS = 100
"""Of a path."""


class Vehicle:
    """What the counter keeps of a live track.

    Attributes:
        label: Its class so far.
        box: As it was last seen.
        in_sight: Whether that was in the newest frame.
        totals: Its events so far, by their names and kinds.
        counted: The same of its crossings alone, from the moment at which each is certain.
        path: Some of its places.
        twin: An older or younger track that has so far been a second box on the same vehicle.
        withheld: Its crossings that are taken for its twin's.
    """

    def __init__(self, number: int, lines: Sequence[Line], zones: Sequence[Zone]) -> None:
        self.id, self.label, self.age, self.in_sight = number, "", 0, False
        self.box: Box = (0.0, 0.0, 0.0, 0.0)
        self.position: Any = None
        self.last: Fix | None = None
        self.totals = collections.Counter[tuple[str, str]]()
        self.counted = collections.Counter[tuple[str, str]]()
        self.path: list[Point] = []
        self.twin: Vehicle | None = None
        self._lines, self._zones = [*map(LinePassage, lines)], [*map(ZonePassage, zones)]
        self._held: list[ZonePassage] = []
        self._waiting: list[Happening] = []  # Crossings that follow one which is not yet certain.
        self.withheld: list[Happening] = []
        self._odometer = self._due = self._stride = self._drawn = 0.0
        self._together = self._apart = 0
        self._unsettled, self._longest_stride = -math.inf, 0.0  # After a restart, until when.
        self._cut, self._covered, self._looked = False, math.inf, -math.inf

    def step(self, box: Box, time: float) -> list[Happening]:
        """Take the box in which it is seen."""
        x, y, w, h = self.box = box
        margin = max(_JITTER * math.sqrt(abs(w * h)), LEAST_JITTER)
        last, now = self.last, Fix((x + w / 2, y + h), time, margin)
        stride = math.dist(last.point, now.point) if last else 0.0
        happened, self._covered = [], math.inf
        sliding = time < self._unsettled and stride > self._longest_stride
        if sliding or (self._cut and stride > 2 * self._stride + margin / _JITTER / 2):
            happened, last = self.end(), None
            self._lines = [LinePassage(passage.shape) for passage in self._lines]
            self._due = 0.0
        self.last, self._stride, self._cut = now, stride, False
        if sliding:  # It enters no zone until it has settled.
            self._longest_stride = -1.0
            return happened
        # A shape is looked at only when the vehicle may have come near it.
        self._odometer += stride + (abs(margin - last.margin) if last else 0.0)
        if self._odometer >= self._due:
            happened += self._pass(last, now)
        if self._odometer >= self._drawn:
            self.path = [*self.path[:: 1 + (len(self.path) >= _MOST_POINTS)], now.point]
            self._drawn = self._odometer + 3 * margin
        return happened + self._check_twin() if self.twin or self.withheld else happened

    def note_cut(self) -> None:
        """Take no long step to its next box for driving, as the picture has changed at once."""
        self._cut = True

    def note_restart(self, time: float) -> None:
        """Take no sudden speed for driving for a while: its track may slide to another vehicle.

        If only the clock was set, it goes on as before.
        """
        self._cut, self._unsettled = True, time + _SLIDING
        self._longest_stride = 2 * self._stride + (self.last.margin if self.last else 0.0)

    def note_gap(self, time: float) -> None:
        """Note that it may have left unseen, as frames are missing."""
        self._covered = time

    def wait(self, time: float, others: Iterable["Vehicle"]) -> list[Happening]:
        """Take a frame in which it is unseen. It has left its zones if what hid it has gone."""
        if not self._held or time < self._looked + _LOOK_EVERY:
            return []
        self._looked, area = time, self.box[2] * self.box[3]
        shared = (pair_intersection(self.box, other.box) for other in others if other.in_sight)
        if any(part > _COVERED * area for part in shared):
            self._covered = time
        return self._leave_zones() if time - self._covered > _PLAINLY_EMPTY else []

    def pair(self, box: Box, time: float, others: Iterable["Vehicle"]) -> None:
        """Look for a track on whose vehicle this new one may be a second box."""
        self.box = box
        for other in others:
            recent = other.last and time - other.last.time <= _RECENT
            if recent and not (other.twin and other.twin.twin) and self._overlaps(other):
                self.twin, other.twin = other, self
                other._together = other._apart = 0
                return

    def settle(self) -> list[Happening]:
        """Return the crossings of the lines that it is still on, as no more will be seen."""
        return self._in_order([one for passage in self._lines for one in passage.end()])

    def end(self) -> list[Happening]:
        """Return those, and its exits."""
        return self.settle() + self._leave_zones()

    def forget_twin(self) -> None:
        """Let go of its twin, which still knows what this one has counted."""
        self.twin, self.in_sight = None, False

    def _pass(self, last: Fix | None, now: Fix) -> list[Happening]:
        odometer, crossings, happened = self._odometer, [], []
        for line in self._lines:
            if odometer >= line.due:
                crossings += line.step(last, now)
                line.due = odometer + line.clearance
        zones = [zone for zone in self._zones if odometer >= zone.due]
        if len(zones) > 1:  # First those that it may leave, then those that it has passed through.
            zones.sort(key=lambda zone: (zone.since is None, zone.shape.contains(now.point)))
        for zone in zones:
            if found := zone.step(last, now, barred=zone.since is None and self._is_barred(zone)):
                happened += found
                self._held = [one for one in self._zones if one.since is not None]
            zone.due = odometer + zone.clearance
        dues = [line.due for line in self._lines] + [zone.due for zone in self._zones]
        self._due = min(dues, default=math.inf)
        return self._in_order(crossings) + happened if crossings or self._waiting else happened

    def _is_barred(self, zone: ZonePassage) -> bool:
        """Say whether it is still in a zone beside this one, or its twin stands for it."""
        if self.twin and (self._is_part() or any(z.shape is zone.shape for z in self.twin._held)):
            return True
        return any(are_apart(held.shape, zone.shape) for held in self._held)

    def _in_order(self, crossings: list[Happening]) -> list[Happening]:
        """Return the crossings that no earlier one can still precede, and that are its own."""
        first = min((line.crossed for line in self._lines), default=math.inf)
        waiting, own = sorted(self._waiting + crossings), list[Happening]()
        self._waiting = [one for one in waiting if one.time > first]
        for one in waiting[: len(waiting) - len(self._waiting)]:
            kind = one.name, one.event
            if self.twin and (self._is_part() or self.twin.counted[kind] > self.counted[kind]):
                self.withheld.append(one)
            else:
                own.append(one)
                self.counted[kind] += 1
        return own

    def _leave_zones(self) -> list[Happening]:
        held, self._held, self._due = self._held, [], 0.0
        for zone in held:
            zone.due = 0.0
        return [one for zone in held if self.last for one in zone.end(self.last)]

    def _check_twin(self) -> list[Happening]:
        """Part from its twin once they are seen apart, and then return what was withheld."""
        if (twin := self.twin) and twin.in_sight:
            overlaps = self._overlaps(twin)
            self._together, self._apart = self._together + overlaps, self._apart + (not overlaps)
            if self._apart > 1 + _APART * (self._together + self._apart):
                self.twin = twin.twin = None
        if self.twin:
            return []
        released, self.withheld = self.withheld, []
        self.counted.update((one.name, one.event) for one in released)
        return released

    def _is_part(self) -> bool:
        twin = self.twin
        if not (twin and twin.in_sight):
            return False
        return self.box[2] * self.box[3] < twin.box[2] * twin.box[3] and self.id > twin.id

    def _overlaps(self, other: "Vehicle") -> bool:
        if not (shared := pair_intersection(self.box, other.box)):
            return False
        kinds = usual_name(self.label), usual_name(other.label)
        share = shared / min(self.box[2] * self.box[3], other.box[2] * other.box[3])
        if all(kind in _LONG for kind in kinds):
            return share > _SECTION
        return share > _PART and kinds[0] == kinds[1]
