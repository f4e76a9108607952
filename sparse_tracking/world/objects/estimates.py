"""From the filters' states to positions and gaps, with the errors that no filter averages out.

Constants are tuned on the calibrated drives.
"""

import math
from typing import NamedTuple

import numpy as np

from sparse_tracking.world.geometry.camera import Array
from sparse_tracking.world.objects import cuboid
from sparse_tracking.world.objects.cuboid import (
    ELEVATION,
    HEADING,
    LENGTH,
    PLACE,
    SIZE,
    STATES,
    VELOCITY,
    Ground,
)
from sparse_tracking.world.objects.initiation import unevenness
from sparse_tracking.world.objects.results import Position

_RANGE_BIAS = 0.03
"""The share of the range by which a detector's tight or loose boxes mislead. Tuned."""
_PITCH_BIAS = 0.01
"""Radians, about half a degree. It limits the range's bias for a camera that is high up."""
_BIAS_RETURN = 3.0
"""Seconds after a measured range in which the camera's bias returns. Chosen."""
_SHAPE_BIAS = 0.05
"""The error of taking a vehicle for a cuboid, as a share of its length. Tuned."""
_VELOCITY_BIAS = 0.1
"""Metres a second, of the odometry and of a creep too slow to be told from rest. Tuned."""
_VAGUEST = 0.5
"""A position whose standard deviation is a larger share of its range is not given."""
_VAGUEST_CLOSING = 3.0
"""Metres a second. With a closing speed less certain, there is no time to collision. Chosen."""


class Estimates(NamedTuple):
    """The `n` objects at the filters' time.

    Attributes:
        mean: `(n, STATES)`.
        covariance: `(n, STATES, STATES)`.
        levels: `(n,)`, the road's z under each.
        usable: Whether each is certain enough to be given.
    """

    mean: Array
    covariance: Array
    levels: Array
    usable: list[bool]

    def positions(self, seconds: float, eye: Array) -> list[Position | None]:
        """Return each one's position after `seconds`, with its range from `eye`."""
        mean, values = self.mean, np.empty((len(self.mean), 12))
        values[:, :2], values[:, 2] = mean[:, PLACE] + seconds * mean[:, VELOCITY], self.levels
        values[:, 3:5], values[:, 6:9] = mean[:, VELOCITY], mean[:, SIZE]
        values[:, 5] = (mean[:, HEADING] + np.pi) % (2 * np.pi) - np.pi
        values[:, 9] = np.hypot(values[:, 0] - eye[0], values[:, 1] - eye[1])
        values[:, 10], values[:, 11] = (
            unevenness(values[:, 9]),
            self.covariance[:, HEADING, HEADING],
        )
        spreads = self.covariance[:, :4, :4].reshape(-1, 16).tolist()
        rows = zip(values.tolist(), spreads, self.usable, strict=True)
        return [Position._make((*row, tuple(spread))) if ok else None for row, spread, ok in rows]

    def approaches(self, seconds: float, eye: Array, own_velocity: Array) -> list[list[float]]:
        """Return each one's gap, closing speed, their deviations and its time to collision.

        They are in the order of `WorldObject`. The camera's velocity is NaN while it is unknown.
        """
        mean = self.mean
        offset = (mean[:, PLACE] + seconds * mean[:, VELOCITY] - eye) @ (1, 1j)
        heading = np.exp(1j * mean[:, HEADING])
        own, (half_length, half_width) = offset / heading, mean[:, LENGTH : LENGTH + 2].T / 2
        beyond = own.real - own.real.clip(-half_length, half_length)
        towards = (beyond + 1j * (own.imag - own.imag.clip(-half_width, half_width))) * heading
        gap = np.abs(towards)
        way = np.exp(1j * np.angle(np.where(gap > 0, towards, offset)))
        ways = np.column_stack([way.real, way.imag])
        by_state = cuboid.nearest(mean, ways)[1]
        gap_variance = np.einsum("ns,nst,nt->n", by_state, self.covariance, by_state)
        closing = np.einsum("nk,nk->n", own_velocity - mean[:, VELOCITY], ways)
        doubt = np.sqrt(
            np.einsum("ns,nst,nt->n", ways, self.covariance[:, VELOCITY, VELOCITY], ways)
        )
        time = np.divide(gap, closing, out=np.full(len(gap), math.inf), where=closing > 0)
        time[np.isnan(closing) | (doubt > _VAGUEST_CLOSING)] = math.nan
        return list(np.column_stack([gap, np.sqrt(gap_variance), closing, doubt, time]).tolist())


NONE = Estimates(np.zeros((0, STATES)), np.zeros((0, STATES, STATES)), np.zeros(0), [])


def of(mean: Array, covariance: Array, pose: Array, ground: Ground, unranged: Array) -> Estimates:
    """Return the estimates from a camera at `pose`. `unranged` is each one's range's age."""
    offset = mean[:, PLACE] - pose[:2, 3]
    distance = np.hypot(offset[:, 0], offset[:, 1])
    shares = np.minimum(distance * (_PITCH_BIAS / ground.height), _RANGE_BIAS)
    bias = offset * (shares * (1 - np.exp(-unranged / _BIAS_RETURN)))[:, None]
    covariance[:, PLACE, PLACE] += bias[:, :, None] * bias[:, None]
    diagonal = np.einsum("nss->ns", covariance)
    diagonal[:, PLACE] += (_SHAPE_BIAS * mean[:, LENGTH, None]) ** 2
    diagonal[:, VELOCITY] += _VELOCITY_BIAS**2
    doubt = np.sqrt(diagonal[:, 0] + diagonal[:, 1])
    usable = doubt < _VAGUEST * (distance + ground.height + mean[:, LENGTH])
    levels = offset @ ground.slope + mean[:, ELEVATION] + (pose[2, 3] - ground.height)
    return Estimates(mean, covariance, levels, usable.tolist())
