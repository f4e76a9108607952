"""One track against one line or one zone, with hysteresis against its box's jitter."""

from typing import NamedTuple

from sparse_tracking.world.counting.shapes import Line, Point, Zone

ENTER, EXIT = "enter", "exit"


class Fix(NamedTuple):
    """Where a track was seen, when in seconds, and the pixels by which it may jitter."""

    point: Point
    time: float
    margin: float


Happening = tuple[str, float | None]
"""An event's name, and for an exit the dwell time."""


class LinePassage:
    """Counts a crossing once the track is clear of the line, on the other side.

    A track that begins or ends on the line counts if it was seen to cross it. A path and its
    reverse give opposite counts.
    """

    def __init__(self, line: Line) -> None:
        self.shape = line
        self._side = 0  # Where it was last clear of the line: -1 or 1, and 0 before that.
        self._net = 0  # Its steps over the segment since then, signed.
        self._touched = False  # Whether there were any.

    def step(self, last: Fix | None, now: Fix) -> list[Happening]:
        """Take the next place."""
        offset = self.shape.offset(now.point)
        side = 1 if offset >= 0 else -1
        changed = last and (self.shape.offset(last.point) >= 0) != (offset >= 0)
        if last and changed and self.shape.cuts(last.point, now.point):
            self._net, self._touched = self._net + side, True
        if abs(offset) <= now.margin:
            return []
        crossed = side != self._side and self._net * side > 0 if self._side else self._touched
        self._side, self._net, self._touched = side, 0, False
        return [(self.shape.directions[side > 0], None)] if crossed else []

    def settle(self) -> list[Happening]:
        """Count a track that has reached the line, as no more of it will be seen."""
        if not (self._side and self._touched):
            return []
        self._side, self._net, self._touched = -self._side, 0, False
        return [(self.shape.directions[self._side > 0], None)]

    def end(self, _: Fix) -> list[Happening]:
        """End the track."""
        return self.settle()


class ZonePassage:
    """A track enters as soon as it is inside, and exits once it is clear of the edge."""

    def __init__(self, zone: Zone) -> None:
        self.shape = zone
        self._since: float | None = None
        self._left: float | None = None

    def step(self, last: Fix | None, now: Fix) -> list[Happening]:
        """Take the next place. The way from the last is taken to be straight, and steady."""
        inside, happened = self.shape.contains(now.point), list[Happening]()
        times = []
        if last and not (inside and self._since is not None):
            shares = self.shape.cuts(last.point, now.point)
            times = [last.time + share * (now.time - last.time) for share in shares]
        if self._since is None:
            if not (inside or times):
                return []
            self._since = times[0] if times else now.time
            happened.append((ENTER, None))
        self._left = None if inside else (times[-1] if times else self._left)
        if not inside and self.shape.distance(now.point) > now.margin:
            happened += self.end(now)
        return happened

    def settle(self) -> list[Happening]:
        """Return nothing: who is inside when the footage ends has not left."""
        return []

    def end(self, last: Fix) -> list[Happening]:
        """End the stay, if any: when it went over the edge, or else when it was last seen."""
        if self._since is None:
            return []
        dwell = (last.time if self._left is None else self._left) - self._since
        self._since = self._left = None
        return [(EXIT, dwell)]
