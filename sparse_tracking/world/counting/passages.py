"""One track against one line or one zone, with hysteresis against its box's jitter."""

import math
from typing import NamedTuple

from sparse_tracking.world.counting.shapes import Line, Point, Zone

ENTER, EXIT = "enter", "exit"


class Fix(NamedTuple):
    """Where a track was seen, when in seconds, and the pixels by which it may jitter."""

    point: Point
    time: float
    margin: float

    def time_at(self, share: float, later: "Fix") -> float:
        """Return when it had gone that share of the way to `later`."""
        return self.time + share * (later.time - self.time)


class Happening(NamedTuple):
    """When a line or an edge was crossed, the shape's name, the event, and an exit's dwell."""

    time: float
    name: str
    event: str
    dwell: float | None = None


class LinePassage:
    """Counts a crossing once the track is clear of the line, on the other side.

    A track that begins or ends on the line counts if it was seen to cross it. A path and its
    reverse give opposite counts.

    Attributes:
        crossed: When it first stepped over the segment since it was clear; infinite if it has not.
        clearance: The pixels that it can go before a step may change anything.
        due: For its vehicle, the odometer's reading at which that is so.
    """

    def __init__(self, line: Line) -> None:
        self.shape, self.crossed = line, math.inf
        self.clearance = self.due = 0.0
        self._side = 0  # Where it was last clear of the line: -1 or 1, and 0 before that.
        self._net = 0  # Its steps over the segment since then, signed.

    def step(self, last: Fix | None, now: Fix) -> list[Happening]:
        """Take the next place."""
        offset = self.shape.offset(now.point)
        side, self.clearance = 1 if offset >= 0 else -1, abs(offset) - now.margin
        changed = last and (self.shape.offset(last.point) >= 0) != (offset >= 0)
        if last and changed and (shares := self.shape.cuts(last.point, now.point)):
            self._net += side
            self.crossed = min(self.crossed, last.time_at(shares[0], now))
        if self.clearance <= 0:
            return []
        counts = (
            side != self._side and self._net * side > 0 if self._side else self.crossed < math.inf
        )
        return self._clear(side, counts)

    def end(self) -> list[Happening]:
        """Count a track that has reached the line, as no more of it will be seen."""
        counts = bool(self._side) and self.crossed < math.inf
        return self._clear(-self._side if counts else self._side, counts)

    def _clear(self, side: int, counts: bool) -> list[Happening]:
        time, self._side, self._net, self.crossed = self.crossed, side, 0, math.inf
        return [Happening(time, self.shape.name, self.shape.directions[side > 0])] if counts else []


class ZonePassage:
    """A track enters as soon as it is inside, and exits once it is clear of the edge.

    Attributes:
        since: When its stay began; None while it is not in the zone.
        clearance: As a `LinePassage` has it, and `due` too.
    """

    def __init__(self, zone: Zone) -> None:
        self.shape = zone
        self.clearance = self.due = 0.0
        self.since: float | None = None
        self._left: float | None = None

    def step(self, last: Fix | None, now: Fix, *, barred: bool = False) -> list[Happening]:
        """Take the next place. The way from the last is taken to be straight, and steady.

        While it is `barred`, it does not enter.
        """
        zone, happened = self.shape, list[Happening]()
        self.clearance = zone.least_distance(now.point)
        if self.since is None and self.clearance > (
            math.dist(last.point, now.point) if last else 0
        ):
            return []
        inside, distance, times = zone.contains(now.point), zone.distance(now.point), []
        self.clearance = 0.0
        if last and not (inside and self.since is not None):
            times = [last.time_at(share, now) for share in zone.cuts(last.point, now.point)]
        if self.since is None and (inside or times) and not barred:
            self.since = times[0] if times else now.time
            happened.append(Happening(self.since, zone.name, ENTER))
        if self.since is not None:
            self._left = None if inside else (times[-1] if times else self._left)
            if not inside and distance > now.margin:
                happened += self.end(now)
        if inside == (self.since is not None):
            self.clearance = distance - 1e-6
        return happened

    def end(self, last: Fix) -> list[Happening]:
        """End the stay, if any: when it went over the edge, or else when it was last seen."""
        if self.since is None:
            return []
        left, since = last.time if self._left is None else self._left, self.since
        self.since = self._left = None
        return [Happening(left, self.shape.name, EXIT, left - since)]
