"""Lines and zones in a picture's pixels."""

import dataclasses
import functools
import itertools
import logging
import math
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np

from sparse_tracking.errors import InputError

Point = tuple[float, float]
Edge = tuple[Point, Point]

_FARTHEST = 1e6
"""Pixels; far beyond any picture, and small enough to draw."""
_MOST_CORNERS = 500
"""Of a zone. The check that it does not cross itself grows with their square."""
_SLIP = 2.0
"""Pixels by which an edge that is drawn by hand may be off. Chosen."""
_LOG = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Shape:
    """A line or a zone. Building one checks it."""

    name: str
    points: tuple[Point, ...]

    kind: ClassVar[str]

    def __str__(self) -> str:
        return f"{self.kind} {self.name!r}"

    @functools.cached_property
    def edges(self) -> list[Edge]:
        """Its straight pieces."""
        return list(itertools.pairwise(self.points))

    def check_in(self, picture: tuple[int, ...]) -> None:
        """Refuse it if it is outside a picture of that shape, and warn if a part of it is."""
        height, width = picture[:2]
        inside = [0 <= x <= width and 0 <= y <= height for x, y in self.points]
        if all(inside):
            if np.max(self.points) <= 1:
                raise InputError(f"{self} is under a pixel; give pixels, not shares of the picture")
            return
        frame = Zone("picture", ((0, 0), (width, 0), (width, height), (0, height)))
        around = isinstance(self, Zone) and self.contains((width / 2, height / 2))
        if not (around or any(inside) or any(frame.cuts(*edge) for edge in self.edges)):
            raise InputError(f"{self} lies outside the {width}x{height} picture")
        _LOG.warning("%s reaches outside the %dx%d picture", self, width, height)

    def cuts(self, start: Point, end: Point) -> list[float]:
        """Return where a step meets it, as shares of the step, in order."""
        shares = (_meeting(edge, start, end) for edge in self.edges)
        return sorted(share for share in shares if share is not None)


@dataclasses.dataclass(frozen=True)
class Line(Shape):
    """A segment. Its directions are named as they look, whichever end is given first."""

    kind = "line"

    def __post_init__(self) -> None:
        if len(self.points) != 2:
            raise InputError(f"{self} needs four numbers, X1,Y1,X2,Y2")
        if self.points[0] == self.points[1]:
            raise InputError(f"{self} has no length: its ends are the same point")

    @functools.cached_property
    def directions(self) -> tuple[str, str]:
        """The names of crossings towards negative and towards positive `offset`."""
        (x1, y1), (x2, y2) = self.points
        return ("left", "right") if abs(y2 - y1) > abs(x2 - x1) else ("up", "down")

    def offset(self, point: Point) -> float:
        """Return the distance from the endless line: positive to its right, or below it."""
        return _area(self.points[0], self.points[1], point) / self._signed_length

    @functools.cached_property
    def _signed_length(self) -> float:
        a, b = self.points
        onwards = a[1] - b[1] if self.directions[0] == "left" else b[0] - a[0]
        return math.copysign(math.dist(a, b), onwards)


@dataclasses.dataclass(frozen=True)
class Zone(Shape):
    """A polygon, convex or not, whose edges do not cross."""

    kind = "zone"

    def __post_init__(self) -> None:
        corners = list(dict.fromkeys(self.points))
        if len(self.points) > _MOST_CORNERS:
            raise InputError(f"{self} has over {_MOST_CORNERS} corners; simplify its outline")
        if len(corners) < 3:
            raise InputError(
                f"{self} needs three or more corners, X1,Y1,X2,Y2,X3,Y3,...; a rectangle has four"
            )
        if not any(_area(corners[0], corners[1], corner) for corner in corners[2:]):
            raise InputError(f"{self} has no area: its corners are in a row")
        for (a, b), (c, d) in itertools.combinations(self.edges, 2):
            if _area(a, b, c) * _area(a, b, d) < 0 and _area(c, d, a) * _area(c, d, b) < 0:
                raise InputError(f"{self} crosses itself; give its corners in order around it")

    @functools.cached_property
    def edges(self) -> list[Edge]:
        """Its sides."""
        return [(a, b) for a, b in itertools.pairwise((*self.points, self.points[0])) if a != b]

    def contains(self, point: Point) -> bool:
        """Return whether `point` is inside or on an edge."""
        if self.least_distance(point) > 0:
            return False
        y = point[1]
        passed = sum(
            (a[1] > y) != (b[1] > y) and (_area(a, b, point) > 0) == (b[1] > a[1])
            for a, b in self.edges
        )
        return passed % 2 == 1 or self.distance(point) < 1e-9

    def distance(self, point: Point) -> float:
        """Return how far `point` is from the nearest edge."""
        return min(_distance(edge, point) for edge in self.edges)

    def least_distance(self, point: Point) -> float:
        """Return a quick lower bound of the distance from outside; negative within its bounds."""
        (x, y), (left, top, right, bottom) = point, self.bounds
        return max(left - x, x - right, top - y, y - bottom)

    @functools.cached_property
    def bounds(self) -> tuple[float, float, float, float]:
        """Its left, top, right and bottom."""
        xs, ys = zip(*self.points, strict=True)
        return min(xs), min(ys), max(xs), max(ys)


@functools.lru_cache(maxsize=2**16)
def are_apart(one: Zone, other: Zone) -> bool:
    """Say whether two zones have no more in common than an edge that was drawn twice by hand."""
    low, high = np.maximum(one.bounds, other.bounds)[:2], np.minimum(one.bounds, other.bounds)[2:]
    if (high - low).min() <= 2 * _SLIP:
        return True
    samples = itertools.product(*np.linspace(low, high, 24).T.tolist())
    return not any(
        all(zone.contains((x, y)) and zone.distance((x, y)) > _SLIP for zone in (one, other))
        for x, y in samples
    )


ShapeT = TypeVar("ShapeT", bound=Shape)
Shapes = Mapping[str, Any] | Iterable[str | Shape] | str | None
"""Names with their coordinates, flat or in pairs; or texts `NAME=X1,Y1,...`, listed or with `;`."""


def read_shapes(kind: type[ShapeT], given: Shapes) -> list[ShapeT]:
    """Return the lines or the zones that a user gave."""
    if isinstance(given, Mapping):
        return [_shape(kind, name, values) for name, values in given.items()]
    if isinstance(given, str | None):
        given = [text for text in (given or "").split(";") if text.strip()]
    shapes = []
    for text in given if isinstance(given, Iterable) else [given]:
        if isinstance(text, kind):
            shapes.append(text)
            continue
        if not isinstance(text, str) or "=" not in text:
            raise InputError(f"a {kind.kind} is NAME=X1,Y1,X2,Y2..., not {text!r}")
        name, _, values = text.rpartition("=")
        shapes.append(_shape(kind, name, values))
    return shapes


def _shape(kind: type[ShapeT], name: object, values: Any) -> ShapeT:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"a {kind.kind} needs a name, as in gate={values}")
    words = values.strip("[]() ").replace(",", " ").split() if isinstance(values, str) else values
    try:
        points = np.asarray(words, np.float64).reshape(-1, 2)
    except (TypeError, ValueError):
        points = np.full((1, 2), np.nan)
    if not (np.abs(points) < _FARTHEST).all():
        raise InputError(f"{kind.kind} {name!r} needs pairs of pixel coordinates, not {values!r}")
    # Under the C locale, a command line's UTF-8 arrives as surrogates.
    name = name.strip().encode(errors="surrogateescape").decode(errors="replace")
    return kind(name, tuple((x, y) for x, y in points.tolist()))


def _area(a: Point, b: Point, c: Point) -> float:
    """Return twice the triangle's signed area."""
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def _meeting(edge: Edge, start: Point, end: Point) -> float | None:
    before, after = _area(*edge, start), _area(*edge, end)
    # In a fixed order, so that a step and its reverse round alike.
    first, second = sorted((start, end))
    beside = _area(first, second, edge[0]) * _area(first, second, edge[1]) > 0
    return None if beside or before * after > 0 or before == after else before / (before - after)


def _distance(edge: Edge, point: Point) -> float:
    (x1, y1), (x2, y2) = edge
    dx, dy = x2 - x1, y2 - y1
    along = min(max(((point[0] - x1) * dx + (point[1] - y1) * dy) / (dx * dx + dy * dy), 0), 1)
    return math.dist(point, (x1 + along * dx, y1 + along * dy))
