"""`Locator`: from published tracks to their places on the road."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sparse_tracking.world.geometry import cuboid
from sparse_tracking.world.geometry.camera import Array, Camera
from sparse_tracking.world.geometry.cuboid import ELEVATION, HEADING, PLACE, SIZE, Edges, Ground
from sparse_tracking.world.geometry.filters import Filters
from sparse_tracking.world.geometry.initiation import can_start, unevenness
from sparse_tracking.world.geometry.road import GeometryError, Viewpoint
from sparse_tracking.world.geometry.sizes import size_prior

ELLIPSE_95 = 5.991
"""The squared Mahalanobis distance within which 95% of a Gaussian in the plane lies."""
_LONGEST_GAP = 3.0
"""Seconds between frames after which a prediction is worth less than a new start."""
_SHORTEST_STEP = 0.045
"""Seconds. A box's errors persist for far longer, so a frame that comes sooner adds little.
Unless it brings a new track, the positions are only moved on to it."""
_RESTART = 8.0
"""A box that is off by more standard deviations is taken for another vehicle, and starts anew."""
_RANGE_BIAS = 0.03
"""The share of the range that no number of frames averages out: a detector's habit of drawing
boxes tight or loose. Tuned on the calibrated drives."""
_PITCH_BIAS = 0.01
"""Radians, about half a degree. It limits the range's bias for a camera that is high up."""
_OTHER_KIND = 2.0
"""A class that is longer or shorter by this factor is too far off for a linear correction."""
_SHAPE_BIAS = 0.05
"""The error of taking a vehicle for a cuboid, as a share of its length. Tuned on the drives."""
_VAGUEST = 0.5
"""A position whose standard deviation is a larger share of its range is not given."""


class Position(NamedTuple):
    """Where a track is, in metres, seconds and radians, in a frame with z up.

    Attributes:
        x: Of the middle of its footprint.
        y: The same.
        z: The same: the road's level there.
        vx: Its velocity in that frame.
        vy: The same.
        heading: From x towards y. Until it has been seen to drive, front and rear may be swapped.
        length: Its size.
        width: The same.
        height: The same.
        range: The horizontal distance from the camera.
        z_variance: That of `z`.
        heading_variance: That of `heading`.
        covariance: Of `x, y, vx, vy`: 16 numbers, row by row.
    """

    x: float
    y: float
    z: float
    vx: float
    vy: float
    heading: float
    length: float
    width: float
    height: float
    range: float
    z_variance: float
    heading_variance: float
    covariance: tuple[float, ...]

    @property
    def speed(self) -> float:
        """In metres a second."""
        return math.hypot(self.vx, self.vy)


class TrackedBox(NamedTuple):
    """What the locator needs of a track. `state` is `tracking`, `coasting` or `lost`."""

    id: int
    box: Sequence[float]
    label: str
    state: str


class Placement(NamedTuple):
    """Where a frame's tracks are, or why that is not known.

    Attributes:
        positions: By track id.
        viewpoint: The camera's; None where the frame has no positions.
        unplaced: How many tracks are in sight, yet have no position. `Locator.UNPLACED` says why.
        failure: Why the frame has no positions at all.
    """

    positions: Mapping[int, Position] = {}
    viewpoint: Viewpoint | None = None
    unplaced: int = 0
    failure: GeometryError | None = None

    def without_velocities(self) -> "Placement":
        """Return it for frames whose times are not known: velocities are NaN."""
        positions = {}
        for number, at in self.positions.items():
            covariance = np.reshape(at.covariance, (4, 4))
            covariance[2:] = covariance[:, 2:] = math.nan
            spread = tuple(covariance.ravel().tolist())
            positions[number] = at._replace(vx=math.nan, vy=math.nan, covariance=spread)
        return self._replace(positions=positions)


class Locator:
    """Keeps a filter for each track from its first usable box until it is lost.

    Args:
        crop: `x, y, w, h` of the part of a frame that is picture, if not all is.
    """

    UNPLACED = (
        "a track has no position while its box is above or too near the horizon, or mostly "
        "outside the picture; if that is common, check the camera's pitch"
    )

    def __init__(self, crop: Sequence[float] | None = None) -> None:
        self._crop = crop
        self._filters = Filters()
        self._labels: dict[int, str] = {}  # By id, in the order of the filters.
        self._stamp = 0  # This and the next two are as of the filters' last step.
        self._live: set[int] = set()
        self._found: dict[int, Position] = {}

    def place(
        self,
        tracks: Sequence[TrackedBox],
        stamp: int,
        taken_by: Callable[[], tuple[Camera, Viewpoint]],
    ) -> Placement:
        """Return the positions in the next frame. After a failure, nothing has changed.

        Args:
            tracks: All of that frame's.
            stamp: Its time in nanoseconds.
            taken_by: Returns the frame's camera and viewpoint, or raises `GeometryError`.
        """
        try:
            camera, viewpoint = taken_by()
        except GeometryError as error:
            return Placement(failure=error)
        seconds = (stamp - self._stamp) / 1e9
        live = {t.id: t for t in tracks if t.state != "lost" and _is_box(t.box)}
        if 0 <= seconds < _SHORTEST_STEP and live.keys() <= self._live:
            eye = viewpoint.pose[:2, 3].tolist()
            found = {n: _moved(at, seconds, eye) for n, at in self._found.items() if n in live}
        else:
            self._stamp, self._live = stamp, set(live)
            self._found = self._step(dict(live), seconds, camera, viewpoint)
            found = dict(self._found)
        unplaced = sum(live[n].state == "tracking" for n in live.keys() - found.keys())
        return Placement(found, viewpoint, unplaced)

    def _step(
        self,
        live: dict[int, TrackedBox],
        seconds: float,
        camera: Camera,
        viewpoint: Viewpoint,
    ) -> dict[int, Position]:
        if not 0 <= seconds <= _LONGEST_GAP:
            self._filters, self._labels = Filters(), {}
        self._keep([number in live for number in self._labels])
        ordered = [live.pop(number) for number in self._labels]
        ordered += [track for track in live.values() if track.state == "tracking"]
        if not ordered:
            return {}
        pose, (height, up) = viewpoint
        up = pose[:3, :3] @ up
        ground = Ground(height / up[2], -up[:2] / up[2])
        x, y, w, h = self._crop or (0, 0, *camera.size)
        area = np.array([x, min(x + w, camera.size[0]), y, min(y + h, camera.size[1])])
        seen = np.array([track.state == "tracking" for track in ordered])
        boxes = np.array([value for track in ordered for value in track.box], np.float64)
        edges = cuboid.edges_of(boxes.reshape(-1, 4), seen, camera, pose[:3, :3], area)

        new = np.arange(len(ordered)) >= len(self._labels)
        if self._labels:
            jumped = self._follow(ordered, edges, max(seconds, 1e-6), pose, ground)
            new[: len(jumped)] = jumped
            self._keep((~jumped).tolist())
        if new.any():
            self._start(ordered, new, edges, pose, ground)
        return self._positions(pose, ground)

    def _keep(self, wanted: list[bool]) -> None:
        if not all(wanted):
            self._filters.keep([row for row, kept in enumerate(wanted) if kept])
            pairs = zip(self._labels.items(), wanted, strict=True)
            self._labels = dict(item for item, kept in pairs if kept)

    def _follow(
        self, tracks: list[TrackedBox], edges: Edges, seconds: float, pose: Array, ground: Ground
    ) -> np.ndarray:
        """Update the known tracks, which come first. Return which must start anew."""
        filters, count, eye = self._filters, len(self._labels), pose[:2, 3]
        other_kind = np.zeros(count, bool)
        for row, track in enumerate(tracks[:count]):
            if track.label != self._labels[track.id]:
                self._labels[track.id] = track.label
                size = size_prior(track.label)
                growth = size[0, 0] / filters.sizes[row, 0, 0]
                other_kind[row] = not 1 / _OTHER_KIND < growth < _OTHER_KIND
                filters.reclassify(row, size)
        filters.predict(seconds, eye)
        known = edges if count == len(tracks) else edges.take(np.arange(count))
        surprise = filters.update(known, seconds, eye, ground)
        return other_kind | ~(surprise < _RESTART)

    def _start(
        self, tracks: list[TrackedBox], new: np.ndarray, edges: Edges, pose: Array, ground: Ground
    ) -> None:
        rows = np.flatnonzero(new & can_start(edges, ground))
        if len(rows):
            sizes = np.array([size_prior(tracks[row].label) for row in rows])
            self._filters.add(edges.take(rows), sizes, pose, ground)
            self._labels.update((tracks[row].id, tracks[row].label) for row in rows)

    def _positions(self, pose: Array, ground: Ground) -> dict[int, Position]:
        mean, covariance = self._filters.estimates()
        offset = mean[:, PLACE] - pose[:2, 3]
        distance = np.hypot(offset[:, 0], offset[:, 1])
        shares = np.minimum(distance * (_PITCH_BIAS / ground.height), _RANGE_BIAS)
        bias, shape = offset * shares[:, None], (_SHAPE_BIAS * mean[:, cuboid.LENGTH]) ** 2
        covariance[:, PLACE, PLACE] += bias[:, :, None] * bias[:, None]
        covariance[:, 0, 0] += shape
        covariance[:, 1, 1] += shape
        doubt = np.sqrt(covariance[:, 0, 0] + covariance[:, 1, 1])
        usable = doubt < _VAGUEST * (distance + ground.height + mean[:, cuboid.LENGTH])

        values = np.empty((len(mean), 12))
        values[:, :2], values[:, 3:5], values[:, 6:9] = mean[:, :2], mean[:, 2:4], mean[:, SIZE]
        values[:, 2] = offset @ self._filters.tilted(ground).slope + mean[:, ELEVATION]
        values[:, 2] += pose[2, 3] - ground.height
        values[:, 5] = (mean[:, HEADING] + np.pi) % (2 * np.pi) - np.pi
        values[:, 9], values[:, 10] = distance, unevenness(distance)
        values[:, 11] = covariance[:, HEADING, HEADING]
        spreads = covariance[:, :4, :4].reshape(-1, 16).tolist()
        rows = zip(self._labels, values.tolist(), spreads, usable.tolist(), strict=True)
        return {n: Position._make((*row, tuple(spread))) for n, row, spread, ok in rows if ok}


def _moved(at: Position, seconds: float, eye: list[float]) -> Position:
    x, y = at.x + at.vx * seconds, at.y + at.vy * seconds
    return Position._make((x, y, *at[2:9], math.hypot(x - eye[0], y - eye[1]), *at[10:]))


def _is_box(box: Sequence[float]) -> bool:
    x, y, w, h = box
    return w > 0.01 and h > 0.01 and abs(x) + abs(y) + w + h < 1e7
