"""What the world's filter gives: positions by track, and the list of objects."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sparse_tracking.world.geometry.road import GeometryError, Viewpoint

ELLIPSE_95 = 5.991
"""The squared Mahalanobis distance within which 95% of a Gaussian in the plane lies."""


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

    def without_velocity(self) -> "Position":
        """Return it with NaN for the velocity and its covariances."""
        covariance = np.reshape(self.covariance, (4, 4))
        covariance[2:] = covariance[:, 2:] = math.nan
        return self._replace(
            vx=math.nan, vy=math.nan, covariance=tuple(covariance.ravel().tolist())
        )


class WorldObject(NamedTuple):
    """One thing on the road.

    Attributes:
        id: From 1. It stays with the object, also where a new track takes over from a lost one.
        position: Its place, velocity and size.
        state: `tracking` while a camera has it in sight, else `coasting`.
        label: Its class; empty if nothing has named it.
        gap: Metres from the camera to the nearest point of its footprint.
        gap_deviation: The standard deviation of that.
        closing_speed: Metres a second by which the gap shrinks.
        closing_deviation: The standard deviation of that.
        time_to_collision: The gap over the closing speed, in seconds, whether it would hit or
            pass. It is infinite for a gap that does not shrink, and NaN while that is not known.
        tracks: By each camera's name, the id of its live track there.
    """

    id: int
    position: Position
    state: str
    label: str
    gap: float
    gap_deviation: float
    closing_speed: float
    closing_deviation: float
    time_to_collision: float
    tracks: Mapping[str, int]


class SensorState(NamedTuple):
    """Whether a sensor's data are in the list, why not, and by how many seconds they are older."""

    name: str
    valid: bool
    reason: str
    age: float = math.inf


class Objects(list[WorldObject]):
    """The objects at one time, in the order of their ids.

    Attributes:
        stamp: In nanoseconds.
        sensors: The cameras, and then each range sensor that has been heard.
        valid: Whether a camera can see and place objects. If not, an empty list is no clear road.
    """

    def __init__(
        self,
        objects: Iterable[WorldObject],
        stamp: int,
        cameras: Sequence[SensorState],
        ranges: Sequence[SensorState] = (),
    ) -> None:
        super().__init__(objects)
        self.stamp = stamp
        self.sensors: tuple[SensorState, ...] = (*cameras, *ranges)
        self.valid = any(camera.valid for camera in cameras)

    def without_velocities(self) -> "Objects":
        """Return them for frames whose times are not known: all that is a speed is NaN."""
        unknown: dict[str, Any] = dict.fromkeys(
            ("closing_speed", "closing_deviation", "time_to_collision"), math.nan
        )
        self[:] = [
            one._replace(position=one.position.without_velocity(), **unknown) for one in self
        ]
        return self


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
        return self._replace(
            positions={n: at.without_velocity() for n, at in self.positions.items()}
        )
