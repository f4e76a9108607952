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
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.tracks.history import Moment

Array = NDArray[np.float64]

_FIRST_RATE = (2.5, 0.4)
"""A second. A car that crosses at town speed covers three or four of its sizes."""
_JOLT = (0.12, 0.05)
"""The random walk in a second: bumps in the road, a shaking mast."""
_ACCELERATION = (1.2, 0.4)
"""The rate's random walk in a second: braking, turning, the camera's panning."""
_SLIP = (0.08, 0.1)
"""The offset's random walk in a second."""
_DRIFT = (0.08, 0.15)
"""A second. A tracker lags steadily behind a car that grows or turns."""
_TRACKER_NOISE = (0.012, 0.015)
"""A tracker's box jitters far less than a detector's."""
_DETECTION_NOISE = (0.025, 0.045)
"""Of a sure detection of a whole target."""
_PIXEL_FLOOR = 12.0
"""Added to the size: shake and rounding are in pixels, however small the target."""
_MEMORY = 2.0
"""Seconds in which the growth and the drift fade, as neither can last."""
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


class Estimate(NamedTuple):
    """The states `(axes, 4)` and their covariances `(axes, 4, 4)` in one frame."""

    mean: Array
    covariance: Array

    @property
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
        return float(self.mean[0, 1]), float(self.mean[1, 1])

    @property
    def spread(self) -> float:
        """The deviation of the centre, in pixels."""
        return math.sqrt(max(self.covariance[0, 0, 0], 0.0))


@dataclasses.dataclass
class _Entry:
    time: float
    measurements: list[tuple[Kind, Box, float]] = dataclasses.field(default_factory=list)
    estimate: Estimate | None = None


class Course:
    """The estimates of one track in the recent frames, from its first `box` on."""

    def __init__(self, moment: Moment, box: Box, looseness: float = 1.0) -> None:
        scale = _scale(box.size)
        deviations = [
            looseness * _axes(_DETECTION_NOISE),
            _axes(_FIRST_RATE),
            _axes((0, 0)),
            _axes(_DRIFT),
        ]
        variances = (np.stack(deviations, axis=1) * scale[:, None]) ** 2
        mean = np.zeros((4, 4))
        mean[:, 0] = _axes_of(box)
        self._before = moment.time, Estimate(mean, variances[:, :, None] * np.eye(4))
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
    mean, covariance = estimate
    fading = math.exp(-seconds / _MEMORY)
    # What comes nearer grows, and moves across the picture faster by the square of its growth.
    growth = math.exp(min(max(mean[3, 1] * seconds, -0.3), 0.3))
    transition = np.array(
        [
            [
                [1, seconds * growth, 0, 0],
                [0, growth**2, 0, 0],
                [0, 0, growth, seconds],
                [0, 0, 0, fading],
            ],
            [[1, seconds, 0, 0], [0, fading, 0, 0], [0, 0, 1, seconds], [0, 0, 0, fading]],
        ]
    )[[0, 0, 1, 1]]
    noise = (_NOISE @ (seconds, seconds**2, seconds**3)) * _scale(_size(mean))[:, None, None] ** 2
    mean = (transition @ mean[:, :, None])[:, :, 0]
    return Estimate(mean, transition @ covariance @ transition.transpose(0, 2, 1) + noise)


def _correct(estimate: Estimate, kind: Kind, box: Box, looseness: float) -> Estimate:
    mean, covariance = estimate
    scale = _scale(box.size)
    if kind in _FREED:
        covariance = (
            covariance + np.outer(_FREED[kind], _FREED[kind]) * (100 * scale[:, None, None]) ** 2
        )
    if kind in _DETECTED:
        cross, expected, noise = covariance[:, 0], mean[:, 0], _DETECTION_AXES
        variance = cross[:, 0]
    else:
        cross, expected = covariance[:, 0] + covariance[:, 2], mean[:, 0] + mean[:, 2]
        variance, noise = cross[:, 0] + cross[:, 2], _TRACKER_AXES
    gain = cross / (variance + (looseness * noise * scale) ** 2)[:, None]
    mean = mean + gain * (_axes_of(box) - expected)[:, None]
    return Estimate(mean, covariance - gain[:, :, None] * cross[:, None])


def _axes(deviations: tuple[float, float]) -> Array:
    return np.repeat(np.array(deviations, np.float64), 2)


def _process_noise() -> Array:
    """Return `(axes, 4, 4, 3)`: the coefficients of the first three powers of the time step."""
    noise, acceleration = np.zeros((4, 4, 4, 3)), _axes(_ACCELERATION) ** 2
    noise[:, 0, 0, 0], noise[:, 0, 0, 2] = _axes(_JOLT) ** 2, acceleration / 3
    noise[:, 0, 1, 1] = noise[:, 1, 0, 1] = acceleration / 2
    noise[:, 1, 1, 0], noise[:, 2, 2, 0] = acceleration, _axes(_SLIP) ** 2
    noise[:, 3, 3, 0] = 2 * _axes(_DRIFT) ** 2 / _MEMORY
    return noise


def _scale(size: float) -> Array:
    return np.array([size + _PIXEL_FLOOR, size + _PIXEL_FLOOR, 1.0, 1.0])


def _size(mean: Array) -> float:
    return math.exp(min((mean[2, 0] + mean[3, 0]) / 2, _LONGEST_SIDE))


def _axes_of(box: Box) -> Array:
    return np.array([*box.centre, math.log(box.w), math.log(box.h)])


def _box_of(axes: Array) -> Box:
    x, y, *sides = axes.tolist()
    return Box.around(x, y, *(math.exp(min(max(side, 0.0), _LONGEST_SIDE)) for side in sides))


_NOISE = _process_noise()
_TRACKER_AXES, _DETECTION_AXES = _axes(_TRACKER_NOISE), _axes(_DETECTION_NOISE)
