"""What footage itself says of its camera."""

import abc

from sparse_tracking.world.geometry.camera import Array, Camera
from sparse_tracking.world.geometry.frames import TransformTree
from sparse_tracking.world.geometry.road import GeometryError


class Rig(abc.ABC):
    """A camera's calibration and the transforms around it, as a recording has them.

    Attributes:
        frame_id: The optical frame's name in the transforms.
    """

    frame_id: str

    @property
    @abc.abstractmethod
    def transforms(self) -> TransformTree:
        """They may be none."""

    @abc.abstractmethod
    def camera(self, *, rectified: bool = False) -> Camera | None:
        """Return the calibration, if there is one; with `rectified`, that of undistorted images."""

    def pose(self, stamp: int) -> Array | None:
        """Return the optical frame's pose in the world, if it is known at that stamp."""
        world, _ = self.transforms.world_and_base(self.frame_id)
        try:
            return self.transforms.lookup(world, self.frame_id, stamp) if world else None
        except GeometryError:
            return None
