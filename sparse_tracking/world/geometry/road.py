"""Where the camera is: above the road, and in the world. Poses are `(4, 4)` matrices."""

import math
from typing import NamedTuple

import numpy as np

from sparse_tracking.errors import InputError
from sparse_tracking.world.geometry.camera import Array

_LOWEST = 0.02
"""Metres. A camera that is lower has been left at the origin of its vehicle's frame."""
_LONGEST_BASELINE = 5.0
"""Metres. A stereo pair with a longer one was calibrated in another unit. Chosen."""
_STEEPEST = math.radians(20)
"""The steepest streets in the world rise by 35%."""


class GeometryError(InputError):
    """The inputs can be read, but no position follows from them."""


class Mounting(NamedTuple):
    """The road relative to the camera.

    Attributes:
        height: Metres from the road up to the camera.
        up: The road's unit normal in the optical frame.
    """

    height: float
    up: Array

    @classmethod
    def of(cls, pose: Array) -> "Mounting":
        """Return that of a camera whose pose is given in a frame with the road at z = 0."""
        check_optical(pose)
        if pose[2, 3] < _LOWEST:
            raise GeometryError(
                f"the camera is on or below the road (its height is {pose[2, 3]:.2f} m); give "
                "its height above the road"
            )
        return cls(float(pose[2, 3]), pose[2, :3])


class Viewpoint(NamedTuple):
    """The optical frame's pose in a world with z up, and the road beneath it."""

    pose: Array
    mounting: Mounting

    def moved_to(self, centre: Array | None) -> "Viewpoint":
        """Return that of a camera at `centre` in the optical frame."""
        if centre is None:
            return self
        if not (baseline := np.linalg.norm(centre)) < _LONGEST_BASELINE:
            raise GeometryError(
                f"the projection matrix has a baseline of {baseline:.0f} m; calibrate the pair in "
                "metres"
            )
        pose, (height, up) = self.pose.copy(), self.mounting
        pose[:3, 3] += pose[:3, :3] @ centre
        return Viewpoint(pose, Mounting(max(height + float(up @ centre), _LOWEST), up))

    def checked(self) -> "Viewpoint":
        """Return it, or raise `GeometryError` where the pose and the mounting disagree."""
        check_optical(self.pose)
        upright = float(self.pose[2, :3] @ self.mounting.up)
        if not upright > math.cos(_STEEPEST):
            raise GeometryError(
                "by the camera's pose and pitch the road would slope by "
                f"{math.degrees(math.acos(max(upright, -1.0))):.0f} degrees; check the pitch, and "
                "that the pose is of the optical frame (z forward, y down) in a world with z up"
            )
        return self


def mounted(height: float, pitch: float) -> Array:
    """Return the pose of a camera `pitch` degrees down, in the frame of the road under it."""
    sin, cos = math.sin(math.radians(pitch)), math.cos(math.radians(pitch))
    return np.array([[0, -sin, cos, 0], [-1, 0, 0, 0], [0, -cos, -sin, height], [0, 0, 0, 1.0]])


def viewpoint_of(
    in_world: Array | None, on_vehicle: Array | None, height: float | None, pitch: float | None
) -> Viewpoint:
    """Put together what is known. The height and the pitch, where given, overrule a pose's.

    Args:
        in_world: The optical frame's pose in the world; None to work on the road under it.
        on_vehicle: Its pose in a frame that has the road at z = 0.
        height: Metres above the road.
        pitch: Degrees down from the road's level.
    """
    if on_vehicle is None and height is None:
        raise GeometryError(
            "the camera's height above the road is not known; give it, or ground points"
        )
    over_road = mounted(0.0, pitch or 0.0) if on_vehicle is None else on_vehicle.copy()
    if on_vehicle is not None and pitch is not None:
        over_road[:3, :3] = mounted(0.0, pitch)[:3, :3]
    if height is not None:
        over_road[2, 3] = height
    return Viewpoint(over_road if in_world is None else in_world, Mounting.of(over_road)).checked()


def check_optical(pose: Array) -> None:
    """Refuse a pose whose y is level and whose z points up, as a body frame's do."""
    if pose[2, 2] > 0.1 and abs(pose[2, 1]) < 0.3:
        raise GeometryError(
            "the camera's z axis points up. Either the poses' world has y down, as that of visual "
            "odometry has: turn it so that z is up. Or they are of a body frame (x forward): use "
            "the optical frame (z forward, x right, y down), as REP 103 has it"
        )
