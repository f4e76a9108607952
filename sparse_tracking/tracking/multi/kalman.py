"""A Kalman filter of one box, which fuses a tracker with detections.

A box is four axes: its centre, and the logarithms of its sides. Each axis has three states: the
position p, its rate of change r, and the visual tracker's offset o from the position.

    F = [[1, t, 0],      H = [1, 0, 0] for a detection
         [0, a, 0],      H = [1, 0, 1] for the visual tracker
         [0, 0, 1]]      a is 1 for the centre, and the growth's decay for the sides

So the tracker tells precisely how the target has moved since a detection, but not where it is. The
centre's covariance is in sizes of the target, so it need not be scaled as the target grows.

Deviations are given for the centre, in sizes of the target, and then for the logarithmic sides.
The products are written out, since NumPy takes several times as long over arrays this small.
"""

import enum
import math
from collections.abc import Sequence
from typing import NamedTuple

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.tracking.camera.ego_motion import AT_REST, Warp
from sparse_tracking.tracking.multi.settings import ManagerSettings

Axis = tuple[float, float, float]
"""Position, rate and offset."""
Covariance = tuple[float, ...]
"""The upper triangle of an axis's, row by row. Its entries are named by the states' initials."""

# Process noise, as random walks in a second. The rest of it is in the settings.
_SIDE_NOISE = 0.05  # Of the logarithmic sides. Tuned on traffic.
_OFFSET_NOISE = (0.08, 0.1)  # The tracker's slipping. Tuned on traffic.

# Measurement noise, as multiples of the setting.
_TRACKER_NOISE = (1.0, 1.25)  # Tuned on traffic.
_DETECTION_NOISE = (1.0, 1.82)  # Tuned on traffic.

_FIRST_VELOCITY = (2.5, 0.5)  # The deviation of a new track's rates, a second. Chosen.
_PIXEL_FLOOR = 12.0  # Added to the size, as shake and rounding are in pixels. Tuned on traffic.
_GROWTH_SECONDS = 4.0  # The time constant of the growth's decay. Tuned on traffic.
_MOST_GROWTH = 0.3  # Bounds the log growth that scales the velocity in a step. Tuned on traffic.
_FASTEST_GROWTH = 2.0  # The highest rate of a logarithmic side, a second. Chosen.
_UNKNOWN = 1e4  # The variance of a state that is unknown. Chosen.
_LONGEST_SIDE = math.log(1e5)  # Keeps a box finite. Chosen.


class Kind(enum.Enum):
    """What a measurement is of."""

    DETECTION = enum.auto()
    RESHAPE = enum.auto()
    """A blob whose outline has changed. It moves the box, and leaves the rates alone."""
    TRACKER = enum.auto()
    RESTART = enum.auto()
    """The tracker was put in this box, so its offset begins anew."""


DETECTED = (Kind.DETECTION, Kind.RESHAPE)
"""The kinds that measure the position alone."""


class Estimate(NamedTuple):
    """The filter in one frame.

    Attributes:
        axes: `x`, `y`, width and height.
        covariances: That of either axis of the centre, and that of either side. The centre's is in
            sizes of the target, so it grows and shrinks with it.
        box: Where the target is.
    """

    axes: tuple[Axis, ...]
    covariances: tuple[Covariance, ...]
    box: Box

    @property
    def tracker_box(self) -> Box:
        """Where its tracker would find it."""
        return _box_of(*[position + offset for position, _, offset in self.axes])

    @property
    def velocity(self) -> tuple[float, float]:
        """Of the centre against the background, in pixels a second."""
        return self.axes[0][1], self.axes[1][1]

    @property
    def speed(self) -> float:
        """The length of `velocity`."""
        return math.hypot(*self.velocity)

    @property
    def sigma(self) -> float:
        """The deviation of the centre, in pixels."""
        return math.sqrt(max(self.covariances[0][0], 0.0)) * (self.box.size + _PIXEL_FLOOR)


def first_seen(box: Box, settings: ManagerSettings) -> Estimate:
    """Return the estimate of a target that has been detected once."""
    covariances = [
        ((noise * settings.detection_noise) ** 2, 0.0, 0.0, rate**2, 0.0, 0.0)
        for noise, rate in zip(_DETECTION_NOISE, _FIRST_VELOCITY, strict=True)
    ]
    return at_rest(box)._replace(covariances=tuple(covariances))


def at_rest(box: Box) -> Estimate:
    """Return the estimate of a target that surely stands in `box`."""
    axes = [(position, 0.0, 0.0) for position in _positions(box)]
    return _estimate(axes, ((0.0,) * 6,) * 2)


def predicted(estimate: Estimate, seconds: float, settings: ManagerSettings) -> Estimate:
    """Return the estimate `seconds` later."""
    if seconds <= 0:
        return estimate
    t, centre, sides = seconds, estimate.axes[:2], estimate.axes[2:]
    growth_decay = math.exp(-t / _GROWTH_SECONDS)
    # By perspective, an approaching target's velocity rises with the square of its growth.
    g = math.exp(min(max(sides[1][1] * t, -_MOST_GROWTH), _MOST_GROWTH))
    axes = [(p + t * g * r, g * g * r, g * o) for p, r, o in centre]
    axes += [(p + t * r, min(g * growth_decay * r, _FASTEST_GROWTH), o) for p, r, o in sides]
    covariances = []
    centre_terms = 1.0, settings.position_noise, settings.velocity_noise
    side_terms = growth_decay, _SIDE_NOISE, settings.growth_noise
    for n, (decay, position_noise, rate_noise) in enumerate((centre_terms, side_terms)):
        pp, pr, po, rr, ro, oo = estimate.covariances[n]
        walk = rate_noise**2 * t
        pp += t * (2 * pr + t * rr + position_noise**2 + t * walk / 3)
        pr, rr = decay * (pr + t * rr) + t * walk / 2, decay * decay * rr + walk
        covariances.append((pp, pr, po + t * ro, rr, decay * ro, oo + t * _OFFSET_NOISE[n] ** 2))
    return _estimate(axes, covariances)


def warped(estimate: Estimate, warp: Warp) -> Estimate:
    """Return the estimate after the camera has moved. Its rates stay relative to the scene."""
    if warp is AT_REST:
        return estimate
    x, y, *sides = estimate.axes
    moved = [warp.factor * complex(across, down) for across, down in zip(x, y, strict=True)]
    p, r, o = moved
    p, growth = p + warp.shift, math.log(abs(warp.factor))
    axes = [(p.real, r.real, o.real), (p.imag, r.imag, o.imag)]
    axes += [(side + growth, rate, offset) for side, rate, offset in sides]
    return _estimate(axes, estimate.covariances)


def corrected(
    estimate: Estimate, kind: Kind, box: Box, noise_scale: float, settings: ManagerSettings
) -> Estimate:
    """Return the estimate after a measurement; `noise_scale` multiplies the noise of its kind."""
    tracked, noise = (0.0, _DETECTION_NOISE) if kind in DETECTED else (1.0, _TRACKER_NOISE)
    noise_scale *= settings.tracker_noise if tracked else settings.detection_noise
    positions, axes, covariances = _positions(box), [], []
    for n, (pp, pr, po, rr, ro, oo) in enumerate(estimate.covariances):
        if kind is Kind.RESHAPE:  # Only the sum of position and offset is still known.
            pp, po, oo = pp + _UNKNOWN, po - _UNKNOWN, oo + _UNKNOWN
        elif kind is Kind.RESTART:
            oo += _UNKNOWN
        # Each state's covariance with what is measured, and its gain.
        cp, cr, co = pp + tracked * po, pr + tracked * ro, po + tracked * oo
        total = cp + tracked * co + (noise[n] * noise_scale) ** 2
        gp, gr, go = cp / total, cr / total, co / total
        first = pp - gp * cp, pr - gp * cr, po - gp * co
        covariances.append((*first, rr - gr * cr, ro - gr * co, oo - go * co))
        for axis in (2 * n, 2 * n + 1):
            p, r, o = estimate.axes[axis]
            error = positions[axis] - p - tracked * o
            axes.append((p + gp * error, r + gr * error, o + go * error))
    return _estimate(axes, covariances)


def innovation(box: Box, expected: Box) -> float:
    """Return by how many of its sizes the edges of `box` are off those expected."""
    resized = math.dist(box[2:], expected[2:]) / 2
    return math.hypot(math.dist(box.centre, expected.centre), resized) / (box.size + _PIXEL_FLOOR)


def _estimate(axes: list[Axis], covariances: Sequence[Covariance]) -> Estimate:
    x, y, across, down = axes
    return Estimate(tuple(axes), tuple(covariances), _box_of(x[0], y[0], across[0], down[0]))


def _positions(box: Box) -> tuple[float, ...]:
    return *box.centre, math.log(box.w), math.log(box.h)


def _box_of(x: float, y: float, across: float, down: float) -> Box:
    w = math.exp(min(max(across, 0.0), _LONGEST_SIDE))
    h = math.exp(min(max(down, 0.0), _LONGEST_SIDE))
    return Box(x - w / 2, y - h / 2, w, h)
