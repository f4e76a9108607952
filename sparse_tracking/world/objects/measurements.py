"""What a camera and a range sensor measure of objects, each with its model and its noise.

Constants are tuned on the calibrated drives.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparse_tracking.world.geometry.camera import Array
from sparse_tracking.world.objects import cuboid
from sparse_tracking.world.objects.cuboid import (
    HEADING,
    LENGTH,
    PLACE,
    STATES,
    UNMEASURED,
    VELOCITY,
    Edges,
    Ground,
)
from sparse_tracking.world.objects.filters import Linearised
from sparse_tracking.world.objects.tilt import RoadTilt

_BOX_MEMORY = 0.2
"""Seconds for which a box's errors persist, so that more frames in them add nothing. Tuned."""
_GROWTH_SHARE = 0.25
"""The error of a patch's growth, as a share of it: a vehicle is no flat picture. Tuned."""
_PATCH_DEPTH = 0.3
"""Metres by which a patch lies within its vehicle's footprint. Chosen."""
_HIDDEN_LENGTH = 2.0
"""The deviation of a cut vehicle's length, in shortfalls from the picture's side. Tuned on made
lorries."""
_TURN_NOISE = 0.05
"""Radians a second by which a patch's bearing is off, mostly through the odometry's. Tuned."""
_TURN_SHARE = 0.15
"""The error of a patch's motion across the line of sight, as a share of that. Tuned."""


class Boxes(NamedTuple):
    """The four edges of each object's box, and the heading that its direction of travel implies.

    Attributes:
        edges: In the world's axes.
        eye: The camera's x and y.
        ground: The road under it, by its mounting.
        tilt: That camera's.
        seconds: Since each object's last box.
        courses: Each object's direction of travel, and its variance.
        alone: Whether no other camera sees each. A box that fits badly then puts its range in
            doubt, and not whose box it is.
    """

    edges: Edges
    eye: Array
    ground: Ground
    tilt: RoadTilt
    seconds: Array
    courses: tuple[Array, Array]
    alone: Sequence[bool] | bool = False

    def linearise(self, states: Array) -> Linearised:
        """Return it around the objects' states."""
        count, ground = len(states), self.tilt.applied_to(self.ground)
        residual, variances = np.empty((2, count, 5))
        jacobian, by_slope = np.zeros((count, 5, STATES)), np.zeros((count, 5, 2))
        angle, jacobian[:, :4], by_slope[:, :4] = cuboid.misfit(
            states, self.edges, self.eye, ground
        )
        residual[:, :4], variances[:, :4] = -angle, self.edges.variances_at(angle)
        jacobian[:, 4, HEADING] = 1.0
        residual[:, 4], variances[:, 4] = self.courses[0] - states[:, HEADING], self.courses[1]
        variances *= np.maximum(_BOX_MEMORY / self.seconds, 1.0)[:, None]
        # Boxes of a part put a vehicle too far away, so only a box that is too large is believed.
        nearer = np.zeros(states.shape)
        nearer[:, PLACE] = (self.eye - states[:, PLACE]) * np.reshape(self.alone, (-1, 1))
        return Linearised(residual, jacobian, variances, by_slope, self.tilt, nearer)


def hidden_lengths(states: Array, edges: Edges, eye: Array, ground: Ground) -> Array:
    """Return `(n, STATES)`: for each vehicle, how its state changes if it is longer than thought.

    A vehicle whose box the picture's side cuts, and that falls short of that side, may be longer
    by the shortfall. The change leaves its other end where it is, so it says nothing of its speed.
    """
    angle, by_state, _ = cuboid.misfit(states, edges, eye, ground)
    short = np.where(edges.variances[:, :2] < UNMEASURED, 0, angle[:, :2].clip(0))
    end = by_state[np.arange(len(states)), short.argmin(axis=1)]
    change = np.zeros(states.shape)
    change[:, LENGTH] = 1.0
    change[:, PLACE] = -end[:, PLACE] * (end[:, LENGTH] / (end[:, PLACE] ** 2).sum(axis=1))[:, None]
    return (
        change
        * (_HIDDEN_LENGTH * short.max(axis=1) * np.hypot(*(states[:, PLACE] - eye).T))[:, None]
    )


class Looming(NamedTuple):
    """How fast a patch on each object grows and moves across the view.

    Growth is the closing speed over the distance, so it needs no size, and tells no range.

    Attributes:
        ways: `(n, 2)`, the unit vectors from the camera towards the patches.
        rates: `(n, 2)`, of the logarithm of a patch's size and of its bearing, in a second.
        deviations: `(n, 2)`, of those.
        eye: The camera's x and y.
        own_velocity: The camera's.
    """

    ways: Array
    rates: Array
    deviations: Array
    eye: Array
    own_velocity: Array

    def linearise(self, states: Array) -> Linearised:
        """Return it around the objects' states."""
        distance = np.maximum(cuboid.entry(states, self.eye, self.ways) + _PATCH_DEPTH, 1.0)[
            :, None
        ]
        axes = np.stack([-self.ways, self.ways[:, ::-1] * (-1, 1)], axis=1) / distance[..., None]
        expected = (axes @ (states[:, VELOCITY] - self.own_velocity)[..., None])[..., 0]
        # The distance is held fixed, or the patch's errors would move a parked vehicle.
        jacobian = np.zeros((len(states), 2, STATES))
        jacobian[..., VELOCITY] = axes
        speed = np.hypot(*self.rates.T)[:, None]
        shared = speed * (_GROWTH_SHARE, _TURN_SHARE)
        variances = self.deviations**2 + shared**2 + (0, _TURN_NOISE**2)
        return Linearised(self.rates - expected, jacobian, variances)


class Ranges(NamedTuple):
    """Where each object's near surface lies along the line of sight.

    Attributes:
        ways: `(n, 2)`, the unit vectors from the camera towards the objects.
        reaches: `(n,)`, the surfaces' places along those, from the world's origin.
        deviations: `(n,)`, of those.
    """

    ways: Array
    reaches: Array
    deviations: Array

    def linearise(self, states: Array) -> Linearised:
        """Return it around the objects' states."""
        near, by_state = cuboid.nearest(states, self.ways)
        residual, variances = self.reaches - near, self.deviations**2
        return Linearised(residual[:, None], by_state[:, None], variances[:, None])
