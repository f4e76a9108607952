"""A track's course: a Kalman filter that fuses its tracker and its detections, however late.

A box is four axes: its centre, and the logarithms of its sides. Each axis has four states: the
place, its rate, the tracker's offset from it, and the rate at which that offset drifts. A
detection measures the place. The tracker measures place plus offset, so it tells precisely how the
target has moved since a detection, but not where it is. A late measurement is filed under its own
frame, and the frames since are filtered again.

Deviations are given for the centre, in sizes of the target, and then for the logarithmic sides.
"""

import collections
import dataclasses
import enum
import functools
import math

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.tracks.history import Moment

Array = NDArray[np.float64]

_FIRST_RATE = (2.5, 0.5)
"""A second. A car that crosses at town speed covers three or four of its sizes."""
_JOLT = (0.15, 0.05)
"""The random walk in a second: bumps in the road, a shaking mast."""
_ACCELERATION = (0.9, 0.55)
"""The rate's random walk in a second: braking, turning, the camera's panning."""
_SLIP = (0.08, 0.1)
"""The offset's random walk in a second."""
_DRIFT = (0.08, 0.15)
"""A second. A tracker lags steadily behind a car that grows or turns."""
_TRACKER_NOISE = (0.012, 0.015)
"""A tracker's box jitters far less than a detector's."""
_DETECTION_NOISE = (0.022, 0.04)
"""Of a sure detection of a whole target."""
_PIXEL_FLOOR = 12.0
"""Added to the size: shake and rounding are in pixels, however small the target."""
_MEMORY = 2.0
"""Seconds in which the drift fades, as it cannot last."""
_GROWTH_MEMORY = 4.0
"""The same for the growth."""
_MOST_GROWTH = 0.3
"""The logarithm of the largest growth from one frame to the next that speeds a target up."""
_FASTEST_GROWTH = 2.0
"""A second. What grows faster will have passed the camera in half a second."""
_UNKNOWN = 1e4
"""The variance of what is not known at all."""
_PLACE, _TRACKED = np.array([1.0, 0, 0, 0]), np.array([1.0, 0, 1, 0])
"""The sums of states that a detection and the tracker measure."""
_LONGEST_SIDE = math.log(1e5)
"""Keeps a box finite, whatever is measured."""


class Kind(enum.Enum):
    """What a measurement is of."""

    DETECTION = enum.auto()
    RESHAPE = enum.auto()
    """A detection that outlines something else than before, and so says nothing of the rates."""
    TRACKER = enum.auto()
    RESTART = enum.auto()
    """The tracker was put in this box, so its offset begins anew."""


_DETECTED = (Kind.DETECTION, Kind.RESHAPE)
_FREED = {Kind.RESHAPE: np.array([1.0, 0, -1, 0]), Kind.RESTART: np.array([0.0, 0, 1, 0])}
"""The direction among the states in which a measurement of this kind forgets all that was known."""


class Estimate:
    """The states `(axes, 4)` in one frame, and their covariances `(axes, 4, 4)`.

    The centre's covariances are in sizes of the target, so they grow and shrink with it.
    """

    def __init__(self, mean: Array, covariance: Array) -> None:
        self.mean, self.covariance = mean, covariance

    @functools.cached_property
    def box(self) -> Box:
        """Where the target is."""
        return _box_of(self.mean[:, 0])

    @property
    def tracker_box(self) -> Box:
        """Where its tracker would find it."""
        return _box_of(self.mean[:, 0] + self.mean[:, 2])

    @property
    def velocity(self) -> tuple[float, float]:
        """Of the centre, in pixels a second."""
        return self.mean.item(0, 1), self.mean.item(1, 1)

    @property
    def spread(self) -> float:
        """The deviation of the centre, in pixels."""
        return math.sqrt(max(self.covariance.item(0), 0.0)) * (self.box.size + _PIXEL_FLOOR)


@dataclasses.dataclass
class _Entry:
    time: float
    measurements: list[tuple[Kind, Box, float]] = dataclasses.field(default_factory=list)
    estimate: Estimate | None = None


class Course:
    """The estimates of one track in the recent frames, from its first `box` on."""

    def __init__(self, moment: Moment, box: Box) -> None:
        deviations = map(_axes, (_DETECTION_NOISE, _FIRST_RATE, (0.0, 0.0), _DRIFT))
        covariance = np.stack(list(deviations), axis=1)[:, :, None] ** 2 * np.eye(4)
        self._before = moment.time, Estimate(np.outer(_axes_of(box), (1, 0, 0, 0)), covariance)
        self._entries = collections.deque([_Entry(moment.time)])
        self._first = self._stale = moment.number
        self._halted: Estimate | None = None

    def extend(self, moment: Moment, length: int) -> None:
        """Add the next frame, and keep `length` before it."""
        self._entries.append(_Entry(moment.time))
        while len(self._entries) > length + 1:
            self._before = self._entries[0].time, self.at(self._first)
            self._entries.popleft()
            self._first += 1

    def measure(self, number: int, kind: Kind, box: Box, looseness: float = 1.0) -> None:
        """File a box under its frame; `looseness` multiplies the usual noise of its kind.

        A restart voids what the tracker had said of that frame and the later ones.
        """
        if number < self._first:
            return
        if kind is Kind.RESTART:
            for later in range(number - self._first, len(self._entries)):
                entry = self._entries[later]
                entry.measurements = [m for m in entry.measurements if m[0] in _DETECTED]
        self._entries[number - self._first].measurements.append((kind, box, looseness))
        self._stale = min(self._stale, number)

    def halt(self, box: Box) -> None:
        """Stand in `box` from now on, and compute nothing more."""
        self._halted = Estimate(np.outer(_axes_of(box), (1, 0, 0, 0)), np.zeros((4, 4, 4)))

    def at(self, number: int) -> Estimate:
        """Return the estimate in that frame, or in the first that it has one for."""
        if self._halted is not None:
            return self._halted
        number = max(number, self._first)
        while self._stale <= number:
            index = self._stale - self._first
            entry, last = self._entries[index], self._entries[index - 1]
            time, estimate = (last.time, last.estimate) if index else self._before
            assert estimate is not None
            estimate = _predict(estimate, entry.time - time)
            for measurement in entry.measurements:
                estimate = _correct(estimate, *measurement)
            entry.estimate = estimate
            self._stale += 1
        found = self._entries[number - self._first].estimate
        assert found is not None
        return found


def _predict(estimate: Estimate, seconds: float) -> Estimate:
    if seconds <= 0:
        return estimate
    transition, noise = _dynamics(round(seconds, 4))
    mean = estimate.mean.copy()
    # What comes nearer grows ever faster, and speeds up by the square of its growth.
    growth = math.exp(min(max(mean.item(3, 1) * seconds, -_MOST_GROWTH), _MOST_GROWTH))
    mean[:2, 1:3] *= growth
    mean = (transition @ mean[:, :, None])[:, :, 0]
    mean[:, 1] *= growth
    np.minimum(mean[2:, 1], _FASTEST_GROWTH, out=mean[2:, 1])
    return Estimate(mean, transition @ estimate.covariance @ transition.swapaxes(1, 2) + noise)


def _correct(estimate: Estimate, kind: Kind, box: Box, looseness: float) -> Estimate:
    mean, covariance = estimate.mean, estimate.covariance
    if kind in _FREED:
        covariance = covariance + _UNKNOWN * np.outer(_FREED[kind], _FREED[kind])
    seen, noise = (_PLACE, _DETECTION_NOISE) if kind in _DETECTED else (_TRACKED, _TRACKER_NOISE)
    cross = covariance @ seen
    gain = cross / (cross @ seen + _variances(noise) * looseness**2)[:, None]
    mean = mean + gain * (_axes_of(box) - mean @ seen)[:, None]
    return Estimate(mean, covariance - gain[:, :, None] * cross[:, None])


@functools.lru_cache(maxsize=256)
def _dynamics(seconds: float) -> tuple[Array, Array]:
    """Return the transition and the process noise of a time step, each `(axes, 4, 4)`."""
    transition, noise = np.tile(np.eye(4), (4, 1, 1)), np.zeros((4, 4, 4))
    transition[:, 0, 1] = transition[:, 2, 3] = seconds
    transition[:, 3, 3] = math.exp(-seconds / _MEMORY)
    transition[2:, 1, 1] = math.exp(-seconds / _GROWTH_MEMORY)
    walk = np.array([[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]])
    noise[:, :2, :2] = _variances(_ACCELERATION)[:, None, None] * walk
    noise[:, 0, 0] += _variances(_JOLT) * seconds
    noise[:, 2, 2] = _variances(_SLIP) * seconds
    noise[:, 3, 3] = _variances(_DRIFT) * 2 * seconds / _MEMORY
    return transition, noise


@functools.cache
def _variances(deviations: tuple[float, float]) -> Array:
    return _axes(deviations) ** 2


def _axes(deviations: tuple[float, float]) -> Array:
    return np.repeat(np.array(deviations, np.float64), 2)


def _axes_of(box: Box) -> Array:
    return np.array([*box.centre, math.log(box.w), math.log(box.h)])


def _box_of(axes: Array) -> Box:
    x, y, across, down = axes.tolist()
    w = math.exp(min(max(across, 0.0), _LONGEST_SIDE))
    h = math.exp(min(max(down, 0.0), _LONGEST_SIDE))
    return Box(x - w / 2, y - h / 2, w, h)
